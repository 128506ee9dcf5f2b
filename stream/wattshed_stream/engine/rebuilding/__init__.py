"""How the engine learns a site again from the store, after its past has changed or its state was lost."""
