"""What the edge agent and the service share: wire messages, the local control law, the clock and MQTT."""
