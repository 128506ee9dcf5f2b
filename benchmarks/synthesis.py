"""Compare synthetic homes with measured ones: ``python -m benchmarks.synthesis``.

Each figure is the worst of three seeds. All but the count of copied days are percentage errors.
"""

from evaluation.accuracy.synthesis import FIGURE_NAMES, compare, fit, homes_in, score
from training.measured_data import data_file
from wattshed_models.synthesis.days import Dates, DayTable


def days_until(table: DayTable, last_ordinal: int) -> DayTable:
    is_kept = table.dates.ordinal <= last_ordinal
    dates = Dates(*(column[is_kept] for column in vars(table.dates).values()))
    return DayTable(dates, table.kwh[is_kept])


def print_row(label: str, figures: dict[str, float]) -> None:
    *errors, copies = figures.values()
    print(f"{label:44}", *(f"{error:12.1f}" for error in errors), f"{copies:12.0f}", flush=True)


def main() -> None:
    sydney = homes_in(data_file("sydney_homes.csv.gz"))
    later = homes_in(data_file("sydney_homes_later.csv.gz"))
    london = homes_in(data_file("london_homes.csv.gz"), "Europe/London")
    print(" " * 44, *(f"{name:>12}" for name in FIGURE_NAMES))
    for method in ("esog", "markov"):
        model = fit(sydney, method)
        print_row(f"{method}: sydney_homes", score(model, sydney))
        published_model = fit(sydney, method, as_published=True)
        print_row(f"{method}: sydney_homes, as published", score(published_model, sydney))
        print_row(f"{method}: sydney_homes against _later", score(model, later))
        print_row(f"{method}: sydney_homes_later", score(fit(later, method), later))
        print_row(f"{method}: london_homes", score(fit(london, method), london))

    # For scale: how much the measured homes themselves change from one year to the next.
    last_ordinal = max(home.load.dates.ordinal[-1] for home in later)
    year_before = [days_until(home.load, last_ordinal - 365) for home in sydney]
    change = compare(year_before, [home.load for home in later])
    print_row("measured: the year before, against _later", change)


if __name__ == "__main__":
    main()
