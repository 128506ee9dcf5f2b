"""The names of ``models.ev``."""

NEW_NAMES = {
    "EvDetector": "wattshed_models.ev.EvDetector",
}
