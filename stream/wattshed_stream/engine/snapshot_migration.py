"""Bring a site from snapshot format 1 to format 2.

A snapshot is the engine's saved state. In format 1, each model's state was a separate field of the site's
record. Format 2 keeps each analytics stage's state under the stage's name. Only the outer keys change, and
the models' own saved fields are the same in both. The keys that are read here are format 1's names.
"""

import msgspec


def site_from_format_1(body: bytes) -> bytes:
    """Rearrange the MessagePack of one site."""
    site = msgspec.msgpack.decode(body)
    cleaner = site["cleaner"]
    presence = site["presence"]
    migrated = {
        "settings": site["settings"],
        "sequencer": site["sequencer"],
        "cleaner": {
            "buffer": {
                **cleaner["ledger"],
                "closed_until_s": cleaner["closed_until_s"],
                "coverage": cleaner["gaps"]["coverage"],
            },
            "cursor_s": cleaner["cursor_s"],
            "newest_end_s": cleaner["newest_end_s"],
            "in_order_until_s": cleaner["vouched_s"],
            "implausible_kw": cleaner["surge_kw"],
            "retired": cleaner["retired"],
        },
        "liveness": {
            "is_online": presence["is_online"],
            "last_reading_s": presence["heard_s"],
            "disconnected_s": presence["lost_s"],
            "latest_interval": presence["frame"],
            "latest_short_reading": presence["short"],
        },
        "faults": {"by_stage": site["faults"]["by_model"]},
        "alerts": site["alerts"],
        "warnings": {"last_s": site["warned_s"]},
        "next_midnight_s": site["midnight_s"],
        "has_revisions": site["charging"]["is_outdated"],
        "stages": _stage_states(site),
    }
    return msgspec.msgpack.encode(migrated)


def _stage_states(site: dict) -> dict[str, object]:
    gaps = site["cleaner"]["gaps"]
    charging = site["charging"]
    learning = site["learning"]
    states = {
        "clock": site["clock"],
        "voltage": site["voltage"],
        "gaps": {
            "profiles": gaps["habits"],
            "pending": gaps["pending"],
            "provisional_until_s": gaps["provisional_until_s"],
        },
        "charging": {
            "detector": charging["detector"],
            "fed_until_s": charging["fed_until_s"],
            "checkpoint": charging["saved"],
            "checkpoint_s": charging["saved_until_s"],
            "published": charging["said"],
            "needs_rerun": charging["is_outdated"],
        },
        "installation": site["installation"],
        "profiles": learning["profiles"],
        "water_heater": learning["water_heater"],
        "change": {"detector": learning["change"], "changed_s": learning["changed_s"]},
        "weather": {"model": learning["weather"], "curve": learning["curve"]},
        "forecaster": {
            "forecaster": learning["forecaster"],
            "latest": {"encoded": learning["saved_forecast"]},
            "attempted_s": learning["forecast_s"],
        },
    }
    if site["controller"] is not None:
        states["controller"] = site["controller"]
    return states
