"""Draw a run's faults at random, as actions on the site at given times."""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from evaluation.safety.homes import HOUR_S, RUN_S
from wattshed.studies.plant import PlantSite

Action = Callable[[], None]
#: The clock is kept this far inside the greatest skew that the agent accepts.
_MAX_CLOCK_ERROR_S = 880


class Fault(NamedTuple):
    name: str
    start_s: int
    end_s: int
    begin: Action
    end: Action


def random_faults(rng: random.Random, site: PlantSite, start_s: int) -> list[Fault]:
    """Up to two of each kind of fault that the site can have. Two of one kind never overlap."""
    faults = []
    for name, (begin, end, longest_s) in _possible_faults(rng, site).items():
        for half_s in (start_s, start_s + RUN_S // 2):
            if rng.random() < 0.3:
                length_s = int(longest_s * rng.random() ** 2) + 30
                from_s = half_s + rng.randrange(HOUR_S // 2, RUN_S // 2 - length_s)
                faults.append(Fault(name, from_s, from_s + length_s, begin, end))
    power_cuts = [fault for fault in faults if fault.name == "power cut"]
    return [_with_reset_after(power_cuts, fault) for fault in faults]


def _with_reset_after(power_cuts: list[Fault], fault: Fault) -> Fault:
    """A relay cannot be closed while it has no power, so the reset of a trip waits for the end of a cut."""
    for cut in power_cuts:
        if fault.name.startswith("tripped") and cut.start_s <= fault.end_s < cut.end_s:
            return fault._replace(end_s=cut.end_s)
    return fault


def random_clock_errors(rng: random.Random, start_s: int) -> dict[int, float]:
    """The error of the agent's clock from each time on. In a third of runs it is out, and drifts."""
    if rng.random() > 1 / 3:
        return {}
    first_s, last_s = (rng.uniform(-_MAX_CLOCK_ERROR_S, _MAX_CLOCK_ERROR_S) for _ in range(2))
    return {
        start_s + elapsed_s: round(first_s + (last_s - first_s) * elapsed_s / RUN_S)
        for elapsed_s in range(0, RUN_S, HOUR_S // 2)
    }


def _possible_faults(rng: random.Random, site: PlantSite) -> dict[str, tuple[Action, Action, int]]:
    """For each kind, what begins it, what ends it, and the longest that it lasts."""
    plant = site.plant

    def setting(target: object, name: str, during: object, after: object) -> tuple[Action, Action]:
        return partial(setattr, target, name, during), partial(setattr, target, name, after)

    faults = {
        "silent meter": (*setting(plant.meter, "is_silent", True, False), HOUR_S),
        "lost link": (*setting(site, "is_linked", False, True), 8 * HOUR_S),
        "killed agent": (site.end_agent, partial(_restart, site), HOUR_S // 2),
        "stopped agent": (partial(site.end_agent, is_orderly=True), partial(_restart, site), 120),
        "power cut": (partial(_set_mains, site, False), partial(_set_mains, site, True), HOUR_S),
    }
    if plant.battery:
        derating = setting(plant.battery, "derating", rng.uniform(0.3, 0.8), 1.0)
        faults["derated battery"] = (*derating, 8 * HOUR_S)
    for kind in plant.sensors:
        silence = partial(_silence_sensors, site, kind)
        faults[f"silent {kind} sensors"] = (partial(silence, True), partial(silence, False), 8 * HOUR_S)
    for kind in plant.relays:
        faults[f"tripped {kind}"] = (partial(_overload, site, kind), partial(_repair, site, kind), 4 * HOUR_S)
        press = partial(_press, site, kind)
        faults[f"{kind} switched by hand"] = (
            partial(press, rng.random() < 0.5),
            partial(press, True),
            HOUR_S,
        )
    for kind in plant.inputs:
        override = partial(site.broker.publish, f"wattshed/local/sites/{site.site}/{kind}/override/set")
        faults[f"{kind} overridden"] = (partial(override, b"ON"), partial(override, b"OFF"), HOUR_S)
    return faults


def _restart(site: PlantSite) -> None:
    if site.edge is None and site.plant.has_mains:
        site.start_agent()


def _set_mains(site: PlantSite, has_mains: bool) -> None:
    site.plant.set_mains(has_mains, site.now_s)
    if has_mains:
        _restart(site)
    else:
        site.end_agent()


def _silence_sensors(site: PlantSite, kind: str, is_silent: bool) -> None:
    for sensor in site.plant.sensors[kind]:
        sensor.is_silent = is_silent


def _overload(site: PlantSite, kind: str) -> None:
    site.plant.relays[kind].is_overloaded = True


def _repair(site: PlantSite, kind: str) -> None:
    relay = site.plant.relays[kind]
    relay.is_overloaded = False
    if relay.is_tripped:
        relay.press(True, site.now_s)


def _press(site: PlantSite, kind: str, is_closed: bool) -> None:
    relay = site.plant.relays[kind]
    if site.plant.has_mains and not relay.is_tripped:
        relay.press(is_closed, site.now_s)
