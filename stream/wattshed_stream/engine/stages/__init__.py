"""The engine's stages, one to a module. ``engine.stage_list`` puts them in order."""
