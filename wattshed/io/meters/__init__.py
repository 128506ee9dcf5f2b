"""Read meter data in every supported layout into one table of readings.

``readings`` picks the reader for each file: ``nem12``, ``wattwatchers``, ``day_table`` or ``long_table``.
Each gives ``Stream`` objects, which ``streams`` merges. ``by_site`` turns the table into each site's input.
"""
