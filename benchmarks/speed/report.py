"""Print each measured figure, beside its target if it has one."""


class SpeedReport:
    """Prints figures as they are measured, and remembers which ones missed their targets."""

    def __init__(self) -> None:
        self.missed: list[str] = []

    def show(self, label: str, figure: str) -> None:
        print(f"  {label:<62} {figure}", flush=True)

    def check(self, label: str, figure: str, *, target: str, is_met: bool) -> None:
        self.show(label, f"{figure:<14}target {target}: {'met' if is_met else 'MISSED'}")
        if not is_met:
            self.missed.append(label)
