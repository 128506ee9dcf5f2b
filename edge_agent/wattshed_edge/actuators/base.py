"""What a site's control asks of the hardware behind one device."""

#: Hardware that can time out by itself is told to do so after this long, in case the agent dies.
WATCHDOG_S = 300
REFRESH_S = 60


class Actuator:
    def drive(self, power_kw: float | None, now_s: float) -> None:
        """Called every few seconds, signed like a setpoint. ``None``: the device's own behaviour."""
        raise NotImplementedError

    def let_go(self) -> None:
        """Send nothing more until the next ``drive``, and then assume nothing."""

    def was_touched(self) -> bool:
        """Whether someone has worked it by hand since this was last asked."""
        return False

    def trouble(self, now_s: float) -> str:
        """Why it is not doing as told, or nothing."""
        return ""
