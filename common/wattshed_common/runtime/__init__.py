"""What long-running processes share: a clock, HTTP, MQTT, secrets, monitoring and clean shutdown."""
