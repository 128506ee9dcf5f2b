"""``wattshed synth``: fit a model to measured homes, save it, and write the synthetic homes it makes."""
