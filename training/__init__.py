"""Scripts that fit the parameters shipped with the models. Not installed with the package."""
