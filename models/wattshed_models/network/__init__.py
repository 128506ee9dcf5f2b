"""A low-voltage feeder under many homes: fast power flow, and the Monte Carlo study of tariffs."""
