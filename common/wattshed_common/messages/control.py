"""Setpoints on their way to a site's devices, and what the devices say back."""

from typing import Literal

from wattshed_common.messages.base import Fraction, Message, Name, SiteResult, UnixSeconds
from wattshed_common.messages.devices import DeviceKind


class Setpoint(Message, frozen=True, tag="setpoint"):
    """A policy that one device follows from ``start_s`` until it is replaced or expires.

    The device aims for ``power_kw``, and departs from it as far as it can and must to keep the
    site's grid power between ``grid_min_kw`` and ``grid_max_kw``. A battery with both at zero
    self-consumes; ``grid_min_kw=0`` alone soaks up export; ``grid_max_kw`` alone caps import.
    Comfort comes first: a cooling tank heats, and a car that would leave short charges.
    """

    id: str
    site: Name
    device: DeviceKind
    #: The edge obeys only the highest ``(issued_s, revision)`` it has seen for the device.
    issued_s: UnixSeconds
    start_s: UnixSeconds
    expires_s: UnixSeconds
    reason: str
    revision: int = 0
    #: Battery: discharge, negative to charge. Tank and car: power drawn. Solar: most it may make.
    #: ``None`` releases the device to its own behaviour.
    power_kw: float | None = None
    grid_min_kw: float | None = None
    grid_max_kw: float | None = None
    #: The device aims for ``power_kw`` this long and then rests. ``None``: until expiry.
    run_s: int | None = None
    #: It first rests this long from ``start_s``, so that a fleet does not start as one.
    wait_s: int = 0
    #: The site is not enrolled for control, so this is never sent to it.
    advisory: bool = False
    #: The dispatch event this serves, if any.
    event: str = ""


AckStatus = Literal["applied", "expired", "superseded", "out_of_limits", "overridden", "no_device", "failed"]


class SetpointAck(Message, frozen=True, tag="setpoint_ack"):
    site: Name
    setpoint_id: str
    device: DeviceKind
    at_s: UnixSeconds
    status: AckStatus
    detail: str = ""


class DeviceState(Message, frozen=True, tag="device_state"):
    """What a device knows of itself. Whatever it leaves out is estimated from the meter."""

    site: Name
    device: DeviceKind
    at_s: UnixSeconds
    power_kw: float | None = None
    charge_fraction: Fraction | None = None
    temp_c: float | None = None
    plugged_in: bool | None = None
    needed_kwh: float | None = None
    departure_s: UnixSeconds | None = None
    #: The householder has taken the device over.
    overridden: bool = False


class Plan(SiteResult, frozen=True, tag="plan"):
    """A site's latest schedule, a value per step. Absent devices have empty tuples."""

    site: str
    issued_s: int
    start_s: int
    step_s: int
    grid_kw: tuple[float, ...]
    battery_kw: tuple[float, ...] = ()
    battery_kwh: tuple[float, ...] = ()
    hot_water_kw: tuple[float, ...] = ()
    tank_temp_c: tuple[float, ...] = ()
    car_kw: tuple[float, ...] = ()
    curtailed_kw: tuple[float, ...] = ()
    import_per_kwh: tuple[float, ...] = ()
    export_per_kwh: tuple[float, ...] = ()
    cost: float = 0.0
    #: Limits that could not be kept, in words.
    relaxed: tuple[str, ...] = ()
    #: What was not known and had to be guessed, in words.
    assumed: tuple[str, ...] = ()
    advisory: bool = False
