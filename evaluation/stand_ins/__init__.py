"""Local substitutes for the services that a part under test talks to. All listen on loopback."""
