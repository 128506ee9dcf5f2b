"""The science and the typed messages. Nothing here does I/O or reads a clock."""
