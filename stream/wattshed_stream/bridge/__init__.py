"""Between MQTT and the log: readings in, receipts and setpoints out."""
