"""The ordered input log: its records, partitions, checkpoints and dead letters."""
