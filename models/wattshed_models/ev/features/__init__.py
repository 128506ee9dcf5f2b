"""The inputs of the EV detector's three neural networks, in one module for each network.

The scales and offsets in these modules are our own choices, which bring each input to about unit size.
The shipped weights were fitted to them, and to the order of the columns. After any change, refit the
networks with ``python -m training.ev``.
"""
