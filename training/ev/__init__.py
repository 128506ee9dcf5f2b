"""Simulate labelled household demand, and fit the EV detector's networks to it: ``python -m training.ev``.

The ranges and probabilities in the simulators are our own choices, and were not fitted to any survey. They
are wide on purpose, so that the networks meet a great variety of homes. The order of the random draws
matters: a change to it changes every example that a seed gives.
"""
