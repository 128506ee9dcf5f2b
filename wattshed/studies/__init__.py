"""The work of each file command: take what ``io`` read, run the models on it, and write CSV tables."""
