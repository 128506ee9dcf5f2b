"""``wattshed bill``: bill meter data under one or more tariffs."""

from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.options.files import FileInputs, file_command


@file_command(prices=True)
def command(
    inputs: FileInputs,
    tariff: Annotated[
        list[str] | None,
        typer.Option(
            "--tariff",
            metavar="NAME_OR_FILE",
            help="A built-in tariff (flat, tou, flatd, toud, flatd4, toud4 or dynamic), a TOML file, or a "
            "retailer's Consumer Data Right plan. Repeat it, or give a folder, to compare tariffs. Default: "
            "each site's tariff in --sites.",
        ),
    ] = None,
    billing_period: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help="The length of each bill: month, quarter, year, or such as '2 months' or '28 days'. "
            "Default: the tariff's own, or else a calendar month.",
        ),
    ] = None,
    billing_start: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATE", help="A day on which a bill starts. Repeat it for irregular meter reads."
        ),
    ] = None,
    first_day: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day of a single bill.")
    ] = None,
    last_day: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day of that bill.")
    ] = None,
    rank: Annotated[
        bool,
        typer.Option("--rank", help="Write a row for each tariff, cheapest first, instead of each bill."),
    ] = False,
    items: Annotated[
        bool, typer.Option("--items", help="Write a row for each charge instead of each bill.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CSV or .parquet file to write. Default: stdout.")
    ] = None,
) -> None:
    """Bill each site for each billing period, or compare tariffs."""
    from wattshed.io.csv_output import write_csv
    from wattshed.io.tariffs.loading import load_tariffs
    from wattshed.studies.billing_days import billing_days
    from wattshed.studies.bills import bill_sites, comparison_text, item_table, month_table, ranking_table
    from wattshed_common.errors import InputError
    from wattshed_models.tariffs import PriceBook

    if rank and items:
        raise InputError("give --rank or --items, not both")
    days = billing_days(billing_period, billing_start or (), first_day, last_day)
    # A ranking that left out a fee which every customer pays would favour the plans that have one.
    tariffs = load_tariffs(tariff or [], plan_defaults={"membership_fee": rank})
    bills = bill_sites(
        inputs.series(include_estimated=True, finest=True),
        tariffs,
        PriceBook.holding(inputs.prices()),
        doubts=inputs.doubts(),
        days=days,
    )
    table_of = ranking_table if rank else item_table if items else month_table
    write_csv(table_of(bills), out)
    if len(tariffs) > 1 and not rank:
        typer.echo(comparison_text(bills), err=True)
