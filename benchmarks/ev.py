"""Score the live EV detector beside a plain threshold rule and the two-period method.

python -m benchmarks.ev [mix] [chargers] [konstanz] [car-free]
"""

import math
import sys
from collections.abc import Callable, Iterable, Sequence

from evaluation.ev.cases import (
    air_conditioned_cases,
    car_free_cases,
    heat_pump_cases,
    konstanz_cases,
    mix_cases,
)
from evaluation.ev.methods import score_live_detector, score_plain_rule
from evaluation.ev.scoring import EvCase, EvScore
from evaluation.ev.two_period import score_two_period
from training.ev.measured import LONDON_HOMES_FITTED, is_held_out
from wattshed_common.messages.sites import DEFAULT_ZONE

#: The sizes of charger in ``ev_mix``, each with the range of power that selects it.
_CHARGER_RANGES_KW = {"2.3 kW": (0.1, 3), "3.4 to 3.9 kW": (3, 5), "6.2 to 6.8 kW": (5, 9), "11 kW": (9, 30)}


def _print_heading(title: str) -> None:
    print(f"\n{title:<44}{'homes':>6}{'F1':>7}{'false/month':>13}{'energy':>8}{'delay, min':>12}")


def _cell(value: float, number_format: str, width: int) -> str:
    text = "-" if math.isnan(value) else format(value, number_format)
    return text.rjust(width)


def _print_row(label: str, scores: Sequence[EvScore]) -> None:
    total = sum(scores, EvScore())
    cells = (
        _cell(total.f1, ".3f", width=7),
        _cell(total.false_sessions_a_month, ".2f", width=13),
        _cell(total.energy_error, "+.1%", width=8),
        _cell(total.median_delay_minutes, ".0f", width=12),
    )
    print(f"  {label:<42}{len(scores):>6}{''.join(cells)}", flush=True)


def _print_both_methods(label: str, cases: Iterable[EvCase]) -> list[EvScore]:
    """Print a row for the live detector and one for the plain rule. Return the live detector's scores."""
    cases = list(cases)
    live_scores = [score_live_detector(case) for case in cases]
    _print_row(f"{label}: live detector", live_scores)
    _print_row(f"{label}: plain rule", [score_plain_rule(case) for case in cases])
    return live_scores


def _print_cost(cases: Sequence[EvCase], live_scores: Sequence[EvScore]) -> None:
    live = sum(live_scores, EvScore())
    plain = sum(map(score_plain_rule, cases), EvScore())
    print(f"  {live.withdrawn_sessions / live.reported_sessions:.0%} of flags were withdrawn")
    print(
        f"  CPU {1e3 * live.cpu_s / live.measured_days:.2f} ms a day ({live.cpu_s / plain.cpu_s:.0f} times "
        f"the plain rule in batch); saved state at most {max(live.saved_bytes) / 1e3:.1f} kB"
    )


def _print_by_charger_and_solar(cases: Sequence[EvCase], scores: Sequence[EvScore]) -> None:
    pairs = list(zip(cases, scores, strict=True))
    for name, (low_kw, high_kw) in _CHARGER_RANGES_KW.items():
        _print_row(f"  {name}", [score for case, score in pairs if low_kw < case.charger_kw < high_kw])
    for name, has_solar in (("with solar", True), ("without solar", False)):
        _print_row(f"  {name}", [score for case, score in pairs if case.has_solar == has_solar])


def print_mix() -> None:
    """Score the measured half-hourly households of ``ev_mix``, with those used in fitting shown apart."""
    all_cases = mix_cases()
    two_period_studies = score_two_period(all_cases)
    for title, held_out in (("ev_mix, homes held out", True), ("ev_mix, households seen in fitting", False)):
        _print_heading(title)
        cases = [case for case in all_cases if is_held_out(case.series.site) == held_out]
        sites = [case.series.site for case in cases]
        live_scores = _print_both_methods("whole year", cases)
        _print_by_charger_and_solar(cases, live_scores)
        for name, by_site in two_period_studies.items():
            _print_row(f"two-period, {name}", [by_site[site] for site in sites if site in by_site])
        _print_cost(cases, live_scores)


def print_chargers() -> None:
    """Score simulated charging that tapers and varies. These homes have no second period to compare."""
    _print_heading("Measured heat-pump home, simulated cars")
    for minutes in (5, 15):
        cases = list(heat_pump_cases(step_s=60 * minutes))
        live_scores = _print_both_methods(f"{minutes} min", cases)
        _print_cost(cases, live_scores)

    _print_heading("Simulated air-conditioned homes, from cold")
    chargers_kw = 8 * (0.0, 3.3, 3.3, 3.3, 6.6)
    for minutes in (5, 15):
        for days in (7, 60):
            cases = list(air_conditioned_cases(step_s=60 * minutes, days=days, chargers_kw=chargers_kw))
            _print_both_methods(f"{minutes} min, {days} days", cases)
    slow_cases = air_conditioned_cases(step_s=900, days=60, chargers_kw=10 * (1.4,))
    _print_both_methods("15 min, 60 days, 1.4 kW", slow_cases)


def print_konstanz() -> None:
    _print_heading("ev_konstanz, a measured car")
    _print_both_methods("60 min", konstanz_cases())


def print_car_free() -> None:
    _print_heading("Measured homes with no car, held out")
    sydney = car_free_cases("sydney_homes_later", DEFAULT_ZONE)
    _print_both_methods("Sydney, later", [case for case in sydney if is_held_out(case.series.site)])
    _print_both_methods("London", car_free_cases("london_homes", "Europe/London")[LONDON_HOMES_FITTED:])


PARTS: dict[str, Callable[[], None]] = {
    "mix": print_mix,
    "chargers": print_chargers,
    "konstanz": print_konstanz,
    "car-free": print_car_free,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; expected any of {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
