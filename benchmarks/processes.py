"""Read the CPU time and memory that a child process has used, and wait on its progress. Linux only."""

import os
import re
import resource
import time
from collections.abc import Callable
from pathlib import Path

from wattshed.demo.servers.process import Process

_TIMEOUT_S = 900


def cpu_s(process: Process) -> float:
    """The user and system time of all the process's threads."""
    # The command's name, which is in brackets, may hold spaces. proc(5) lists the fields that follow it.
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    user_ticks, system_ticks = int(fields[11]), int(fields[12])
    return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")


def ended_children_cpu_s() -> float:
    """The total CPU time of this process's children that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peak_memory_bytes(process: Process) -> int:
    """The most resident memory that the process has held."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) * 1024


def wait_until(condition: Callable[[], object], *processes: Process, poll_s: float = 0.5) -> None:
    """Wait until ``condition`` returns a true value.

    If one of the processes ends or time runs out, exit and show the last lines of a process's log.
    """
    deadline_s = time.monotonic() + _TIMEOUT_S
    while not condition():
        for process in processes:
            if not process.is_running or time.monotonic() > deadline_s:
                raise SystemExit(f"{process.log_path.stem} has ended or is stuck:\n{process.log_tail()}")
        time.sleep(poll_s)
