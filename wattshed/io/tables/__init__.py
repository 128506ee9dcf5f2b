"""Turn a file, whatever its container, encoding or dialect, into a table of text cells.

``containers`` unpacks and decodes it, ``rows`` and ``workbooks`` split it into cells, and ``headers`` finds
the table among them, as a ``Sheet``. ``numbers``, ``dates`` and ``vocabulary`` read single cells.
"""
