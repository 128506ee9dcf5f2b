"""Run the engine over meter files."""
