"""Detect electric vehicle (EV) charging in a site's whole-house meter readings.

``EvDetector`` flags charging as each interval arrives (``online_decision``), and reviews the last day
every 8 to 20 hours (``review``). Both use the small neural networks in ``network``, whose inputs are
built in ``features``. ``study`` is a separate, offline method. ``docs/ev.md`` has the accuracy of both.
"""

from wattshed_models.ev.detector import EvDetector

__all__ = ["EvDetector"]
