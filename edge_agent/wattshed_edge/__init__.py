"""What runs at a site: monitor sources, the spool, the MQTT link and the actuators."""
