"""Write the engine's outputs to the store, and erase sites from it."""
