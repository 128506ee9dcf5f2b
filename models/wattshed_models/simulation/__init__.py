"""Sources of household demand for ``SimulatedHome``, and the closed loop that runs the controller on it.

``metered_demand`` recovers a real site's demand from its meter, and ``town`` invents a whole town's.
``comparison`` runs one home under each policy. No other model imports this package.
"""
