"""The bridge, which writes sites' MQTT messages to the input log and sends back receipts and setpoints."""
