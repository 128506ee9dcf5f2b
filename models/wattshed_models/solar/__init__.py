"""The sun's position, and the light that it puts on a roof under a clear sky."""
