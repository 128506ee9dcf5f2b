"""Keep readings on disk and send them to the service until it confirms them."""
