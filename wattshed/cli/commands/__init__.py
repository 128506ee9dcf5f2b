"""One module for each command. Its ``command`` is a function, or a Typer app for a group of commands.

The docstring of that function is the command's help text. A module imports what it needs inside its
functions, so that ``wattshed --help`` stays quick and the edge agent never loads numpy.
"""
