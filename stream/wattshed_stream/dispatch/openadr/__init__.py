"""The service as an OpenADR 2.0b VEN."""
