"""What every long-running part needs: a clock, MQTT, secrets, metrics, and a clean way to stop."""
