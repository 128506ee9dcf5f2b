"""One module per command, holding ``command``: a function, or a Typer app for a group.

A module imports what it needs inside its functions, so that ``wattshed --help`` stays quick and
the edge agent never loads numpy.
"""
