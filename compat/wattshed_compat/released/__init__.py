"""One module for each package of release 0.1.0.

Each holds ``NEW_NAMES``, a table from an old name to the dotted name that replaces it. Where the
replacement takes other arguments or has other methods, the module also defines an adapter under
the old name, and old programs get the adapter.
"""
