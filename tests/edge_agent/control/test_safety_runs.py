"""A sample of the seeded two-day runs that ``make safety`` does a thousand of."""

import subprocess
import sys
from pathlib import Path

import pytest

from evaluation.safety.run import SafetyRun

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("seed", [4, 33, 61, 2010, 2044, 2090])
def test_a_run_keeps_every_guarantee(seed):
    verdict = SafetyRun(seed).run()
    assert verdict.failures() == [], verdict
    assert verdict.throughput_kwh > 1


def test_nobody_resets_a_trip_while_the_relay_has_no_power():
    faults = SafetyRun(11070).faults
    [trip] = [fault for fault in faults if fault.name == "tripped car"]
    cut = next(fault for fault in faults if fault.name == "power cut")
    assert trip.start_s < cut.start_s < cut.end_s == trip.end_s
    assert faults.index(cut) < faults.index(trip)


def test_the_runs_fail_on_the_control_law_of_the_first_release():
    if subprocess.run(["git", "cat-file", "-e", "5835cd2"], cwd=ROOT, check=False).returncode:
        pytest.skip("needs the repository's history")
    command = [sys.executable, "-m", "benchmarks.safety", "--release", "--first", "12", "--runs", "1"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert "1 of 1 simulated runs failed" in result.stdout, result.stderr
    assert result.stdout.startswith("limit")
