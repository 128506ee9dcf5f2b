"""Weather and price files."""
