"""Print a figure beside its target, and read what a process has used. Linux only."""

import os
import re
import resource
import time
from collections.abc import Callable
from pathlib import Path

from wattshed.demo.servers.process import Process

_PATIENCE_S = 900


class Figures:
    def __init__(self) -> None:
        self.missed: list[str] = []

    def show(self, what: str, figure: str) -> None:
        print(f"  {what:<62} {figure}", flush=True)

    def judge(self, what: str, figure: str, target: str, is_met: bool) -> None:
        self.show(what, f"{figure:<14}target {target}: {'met' if is_met else 'MISSED'}")
        if not is_met:
            self.missed.append(what)


def cpu_s(process: Process) -> float:
    """User and system time of all its threads."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def ended_children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peak_gb(process: Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) * 1024 / 1e9


def wait_until(is_so: Callable[[], object], *running: Process, every_s: float = 0.5) -> None:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not is_so():
        for process in running:
            if not process.is_running or time.monotonic() > deadline_s:
                raise SystemExit(f"{process.log_path.stem} has ended or is stuck:\n{process.log_tail()}")
        time.sleep(every_s)
