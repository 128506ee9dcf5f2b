"""The edge agent, which reads a site's monitors, sends their readings, and controls its devices."""
