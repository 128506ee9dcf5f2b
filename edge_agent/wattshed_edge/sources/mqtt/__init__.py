"""Monitors on the household's broker, whose power and energy samples become five-minute readings."""
