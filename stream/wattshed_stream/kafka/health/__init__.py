"""Whether Kafka can be used, and whether its consumers are working."""
