"""Turn a table's date and time cells into UTC instants and intervals.

``time_columns`` chooses the columns, and ``row_times`` reads them as the local clock showed them.
``timeline`` then converts one series at a time to UTC, with ``clocks`` for daylight saving and ``spacing``
for the lengths of the intervals.
"""
