"""What the engine does with readings, settings and weather for times that a site has already passed."""
