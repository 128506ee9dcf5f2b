"""The engine's stages, one to a module, and ``base`` and ``days``, which they share.

``engine.stage_list`` puts them in order.
"""
