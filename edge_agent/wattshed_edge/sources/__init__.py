"""Sources of readings: monitors, a vendor's API, files and simulations."""
