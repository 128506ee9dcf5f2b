"""A hot-water tank behind a relay.

``model`` plans and commands it, ``estimation`` tracks its temperature, and ``terms`` puts it in the planner.
The household's draws are learned in ``devices.hot_water_use``.
"""
