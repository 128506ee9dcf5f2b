"""A car on a charger: ``model`` estimates and commands it, and ``terms`` puts it in the planner."""
