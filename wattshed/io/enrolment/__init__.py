"""MQTT credentials, and the two files from which Mosquitto enforces them."""
