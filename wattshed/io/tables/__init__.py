"""From a file of any container, encoding or dialect to a table of text cells."""
