"""Find EV charging in a site's whole-house readings."""

from wattshed_models.ev.detector import EvDetector

__all__ = ["EvDetector"]
