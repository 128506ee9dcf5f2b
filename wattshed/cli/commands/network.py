"""``wattshed network``: study what tariffs do to a low-voltage feeder.

The study follows Azuatalam, Chapman and Verbič (2020). ``docs/network.md`` gives the method.
"""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError

#: The six built-in tariffs that Azuatalam et al. compare. ``docs/tariffs.md`` lists their prices.
_DEFAULT_TARIFFS = ("flat", "tou", "flatd", "toud", "flatd4", "toud4")
#: The default limit on the pool, which is the set of synthetic homes from which each run draws. Scheduling a
#: home is slow, so a feeder with more customers than this reuses some homes.
_MAX_DEFAULT_POOL = 100
#: Our own upper limit on --head-amps. It only catches mistyped and infinite values.
_MAX_HEAD_AMPS = 1e6


@file_command(prices=True)
def command(
    master: Annotated[Path, typer.Argument(metavar="MASTER.dss", help="The feeder's OpenDSS script.")],
    inputs: FileInputs,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="Folder for the results, and for the progress from which a stopped study resumes.",
        ),
    ],
    runs: Annotated[
        int,
        typer.Option(
            min=1,
            help="The number of random placements of homes on the feeder, for each tariff and each share "
            "of solar and batteries.",
        ),
    ] = 100,
    days: Annotated[int, typer.Option(min=1, help="How many days to study.")] = 365,
    start: Annotated[
        dt.datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The first local day to study. Default: the first day of the meter data.",
        ),
    ] = None,
    tariff: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="A tariff to study. Repeatable. Default: flat, tou, flatd, toud, flatd4 and toud4.",
        ),
    ] = None,
    pool: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The number of synthetic homes to make and draw from. Default: one per customer, up to 100.",
        ),
    ] = None,
    method: Annotated[
        Literal["markov", "esog"],
        typer.Option(
            help="How homes are synthesised: by Markov chains, or by an enveloped sum of Gaussians (esog)."
        ),
    ] = "markov",
    planner: Annotated[
        Literal["fast", "milp"],
        typer.Option(
            help="How devices are scheduled. milp is the mixed-integer linear programme of Azuatalam et "
            "al. (2020), and is far slower than fast."
        ),
    ] = "fast",
    seed: Annotated[int, typer.Option(help="The same seed gives the same study.")] = 0,
    head: Annotated[
        str | None,
        typer.Option(
            metavar="ELEMENT",
            help="The element at the feeder head, such as Line.main. Default: the transformer.",
        ),
    ] = None,
    head_amps: Annotated[
        float | None,
        typer.Option(help="The current rating of the feeder head. Default: its rating in the OpenDSS model."),
    ] = None,
    low_pu: Annotated[float, typer.Option(help="The lowest acceptable voltage, per unit.")] = 0.95,
    high_pu: Annotated[float, typer.Option(help="The highest acceptable voltage, per unit.")] = 1.05,
    power_factor: Annotated[
        float,
        typer.Option(
            help="The lagging power factor of the homes' load, apart from tanks, solar and batteries."
        ),
    ] = 1.0,
    processes: Annotated[
        int | None, typer.Option(min=1, help="The number of processes to use. Default: one per core.")
    ] = None,
) -> None:
    """Test tariffs on a low-voltage feeder, at rising shares of solar and batteries."""
    import numpy as np

    from wattshed.io.csv_output import write_csv
    from wattshed.io.tariffs.loading import load_tariff
    from wattshed.io.terminal import warn
    from wattshed.reporting.network import network_report
    from wattshed.studies.network.opendss import read_circuit
    from wattshed.studies.network.result_cache import ResultCache
    from wattshed.studies.network.runner import StudyRunner
    from wattshed.studies.synthesis import fitting
    from wattshed_models.network.feeder import Feeder
    from wattshed_models.network.pool import build_pool
    from wattshed_models.network.study import NetworkStudy
    from wattshed_models.synthesis.days import Dates
    from wattshed_models.synthesis.synthesiser import Synthesiser
    from wattshed_models.tariffs import PriceBook

    _check_limits(head_amps=head_amps, low_pu=low_pu, high_pu=high_pu, power_factor=power_factor)
    tariffs = [load_tariff(name) for name in dict.fromkeys(tariff or _DEFAULT_TARIFFS)]
    if len({loaded.name for loaded in tariffs}) < len(tariffs):
        raise InputError("--tariff: two tariffs have the same name, so their results could not be told apart")
    feeder = Feeder.reduced_from(read_circuit(master, head, head_amps))
    measured_homes = fitting.measured_homes(inputs.series(), without_water_heater=True)
    fleet_model = fitting.fit_model(measured_homes, method)
    synthesiser = Synthesiser(fleet_model, start.date() if start else fleet_model.first_day, days, seed)
    local_days = synthesiser.days_at(fleet_model.sources[0])
    fitting.warn_of_unmeasured_seasons(measured_homes, Dates.of(local_days))
    pool_size = pool or min(len(feeder.customers), _MAX_DEFAULT_POOL)
    homes = build_pool(synthesiser, pool_size, seed)
    if len(homes) < len(feeder.customers):
        warn(f"{len(feeder.customers)} customers share {len(homes)} homes, so peaks run high; raise --pool")

    # The step at which each local day begins.
    day_steps = np.array([day.start_s - homes[0].start_s for day in local_days]) // fleet_model.step_s
    study = NetworkStudy(feeder, day_steps, low_pu=low_pu, high_pu=high_pu, power_factor=power_factor)
    prices = PriceBook.holding(inputs.prices()) if inputs.price_files else PriceBook()
    out.mkdir(parents=True, exist_ok=True)
    runner = StudyRunner(
        study=study,
        pool=homes,
        cache=ResultCache(out / "progress"),
        prices=prices,
        planner=planner,
        seed=seed,
        processes=processes,
    )
    results = runner.run(tariffs, runs)
    write_csv(results.summary, out / "summary.csv")
    write_csv(results.costs.assign(days=days), out / "costs.csv")
    write_csv(results.months, out / "months.csv")
    report = network_report(str(master), study, results, is_solar_measured=fleet_model.solar is not None)
    report.write(out / "report.html")


def _check_limits(head_amps: float | None, low_pu: float, high_pu: float, power_factor: float) -> None:
    if head_amps is not None and not 0 < head_amps < _MAX_HEAD_AMPS:
        raise InputError(f"--head-amps: expected a current above zero, not {head_amps:g}")
    if not 0 < low_pu < high_pu < 2:
        raise InputError(f"expected 0 < --low-pu < --high-pu < 2, not {low_pu:g} and {high_pu:g}")
    if not 0 < power_factor <= 1:
        raise InputError(f"--power-factor: expected more than 0 and at most 1, not {power_factor:g}")
