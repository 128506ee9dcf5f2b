"""A hot-water tank behind a relay.

``model`` plans and commands it, ``estimation`` tracks its temperature, ``hot_water_use`` learns the
household's draws, and ``terms`` puts it in the planner.
"""
