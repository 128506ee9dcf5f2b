"""From a table's date and time cells to UTC instants and intervals."""
