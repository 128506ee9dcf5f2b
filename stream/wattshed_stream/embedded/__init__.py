"""The whole service in one process: the same bridge and engine, with a SQLite log in place of Kafka."""
