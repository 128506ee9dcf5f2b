"""MQTT connections, and what the agent exchanges on the household's own broker."""
