"""The settings that restrict control. A stricter value is obeyed even when the rest of a request is not."""

from typing import Any

from wattshed_common.messages.sites import SiteSettings

RESTRICTING_KEYS = ("control", "dispatch_opt_out", "import_limit_kw", "export_limit_kw")


def stricter_values(asked: SiteSettings, in_force: SiteSettings) -> dict[str, Any]:
    """The values in ``asked`` that turn control off, opt out of dispatch or lower a limit.

    >>> stricter_values(SiteSettings("home", control=True, import_limit_kw=5), SiteSettings("home"))
    {'import_limit_kw': 5}
    """
    values: dict[str, Any] = {}
    if in_force.control and not asked.control:
        values["control"] = False
    if asked.dispatch_opt_out and not in_force.dispatch_opt_out:
        values["dispatch_opt_out"] = True
    for key in ("import_limit_kw", "export_limit_kw"):
        asked_kw, in_force_kw = getattr(asked, key), getattr(in_force, key)
        if asked_kw is not None and (in_force_kw is None or asked_kw < in_force_kw):
            values[key] = asked_kw
    return values
