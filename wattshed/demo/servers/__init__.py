"""Real Kafka, Mosquitto and PostgreSQL on loopback, for the Kafka demo, the tests and the fault runs."""
