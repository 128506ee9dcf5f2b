"""Make synthetic households from statistical models that are fitted to measured homes.

``synthesiser`` is the entry point. Load comes from ``esog`` (an enveloped sum of Gaussians) or ``markov``
(Markov chains), solar from ``markov``, hot-water draws from ``hot_water`` and device sizes from ``sizes``.
The simulated town also uses ``climate`` and ``keyed_rng``. ``docs/synthesis.md`` has the sources, our
departures from them, and the accuracy.
"""
