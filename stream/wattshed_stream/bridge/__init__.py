"""The bridge, which logs sites' MQTT messages and sends receipts and setpoints back to them."""
