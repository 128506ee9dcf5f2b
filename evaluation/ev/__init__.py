"""The homes that EV detection is scored on, the methods that are compared, and their scores."""
