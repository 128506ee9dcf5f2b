"""The engine's stages. A stage is one step of the analytics, such as filling gaps or forecasting.

Each stage has its own module, and ``base`` and ``days`` hold shared code. ``engine.stage_list`` puts the
stages in order.
"""
