"""Read meter, weather, price, tariff, event and registry files, and write CSV.

A file is read in three steps. ``tables`` unpacks it into a table of text cells. ``times`` finds each row's
time in UTC. Then ``meters``, ``feeds`` or ``registry`` gives the other columns their meaning.
"""
