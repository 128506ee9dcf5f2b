"""EV detection: the live detector beside the plain rule and the two-period method.

python -m benchmarks.ev [mix] [chargers] [konstanz] [car-free]
"""

import math
import sys
from collections.abc import Callable, Iterable, Sequence

from benchmarks import ev_cases
from benchmarks.ev_scoring import Case, EvScore, live_detector, plain_rule
from benchmarks.ev_two_period import two_period_on_mix
from training.ev.measured import LONDON_HOMES_FITTED, is_held_out
from wattshed_common.messages.sites import DEFAULT_ZONE

_LEVELS = {"2.3 kW": (0.1, 3), "3.4 to 3.9 kW": (3, 5), "6.2 to 6.8 kW": (5, 9), "11 kW": (9, 30)}


def _heading(title: str) -> None:
    print(f"\n{title:<44}{'homes':>6}{'F1':>7}{'false/month':>13}{'energy':>8}{'delay, min':>12}")


def _row(label: str, scores: Iterable[EvScore]) -> None:
    scores = list(scores)
    total = sum(scores, EvScore())
    figures = (
        (total.f1, "7.3f", 7), (total.false_sessions_a_month, "13.2f", 13),
        (total.energy_error, "+8.1%", 8), (total.median_delay_minutes, "12.0f", 12),
    )  # fmt: skip
    cells = "".join(
        "-".rjust(width) if math.isnan(value) else format(value, form) for value, form, width in figures
    )
    print(f"  {label:<42}{len(scores):>6}{cells}", flush=True)


def _compare(label: str, cases: Iterable[Case]) -> list[EvScore]:
    cases = list(cases)
    live = [live_detector(case) for case in cases]
    _row(f"{label}: live detector", live)
    _row(f"{label}: plain rule", map(plain_rule, cases))
    return live


def _cost(live: Sequence[EvScore], cases: Sequence[Case]) -> None:
    total, plain = sum(live, EvScore()), sum(map(plain_rule, cases), EvScore())
    print(f"  {total.withdrawn / total.flags:.0%} of flags were withdrawn")
    print(
        f"  CPU {1e3 * total.cpu_s / total.days:.2f} ms a day ({total.cpu_s / plain.cpu_s:.0f} times the "
        f"plain rule in batch); saved state at most {max(total.saved_bytes) / 1e3:.1f} kB"
    )


def _break_down(cases: Sequence[Case], scores: Sequence[EvScore]) -> None:
    pairs = list(zip(cases, scores, strict=True))
    for name, (low_kw, high_kw) in _LEVELS.items():
        _row(f"  {name}", (score for case, score in pairs if low_kw < case.charger_kw < high_kw))
    for name, has_solar in (("with solar", True), ("without solar", False)):
        _row(f"  {name}", (score for case, score in pairs if case.has_solar == has_solar))


def mix() -> None:
    cases = ev_cases.mix_cases()
    study = two_period_on_mix(cases)
    for title, held_out in (("ev_mix, homes held out", True), ("ev_mix, households seen in fitting", False)):
        _heading(title)
        group = [case for case in cases if is_held_out(case.series.site) == held_out]
        live = _compare("whole year", group)
        _break_down(group, live)
        for name, scores in study.items():
            _row(
                f"two-period, {name}",
                (scores[case.series.site] for case in group if case.series.site in scores),
            )
        _cost(live, group)


def chargers() -> None:
    """Simulated charging that tapers and wanders. The two-period method has no earlier period here."""
    _heading("Measured heat-pump home, simulated cars")
    for minutes in (5, 15):
        cases = list(ev_cases.heat_pump_cases(60 * minutes))
        _cost(_compare(f"{minutes} min", cases), cases)
    _heading("Simulated air-conditioned homes, from cold")
    for minutes in (5, 15):
        for days in (7, 60):
            cases = list(ev_cases.air_conditioned_cases(60 * minutes, days, 8 * (0.0, 3.3, 3.3, 3.3, 6.6)))
            _compare(f"{minutes} min, {days} days", cases)
    _compare("15 min, 60 days, 1.4 kW", ev_cases.air_conditioned_cases(900, 60, 10 * (1.4,)))


def konstanz() -> None:
    _heading("ev_konstanz, a measured car")
    _compare("60 min", ev_cases.konstanz_cases())


def car_free() -> None:
    _heading("Measured homes with no car, held out")
    later = ev_cases.car_free_cases("sydney_homes_later", DEFAULT_ZONE)
    _compare("Sydney, later", (case for case in later if is_held_out(case.series.site)))
    _compare("London", ev_cases.car_free_cases("london_homes", "Europe/London")[LONDON_HOMES_FITTED:])


PARTS: dict[str, Callable[[], None]] = {
    "mix": mix,
    "chargers": chargers,
    "konstanz": konstanz,
    "car-free": car_free,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; expected any of {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
