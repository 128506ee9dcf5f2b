"""``wattshed store``: back up, restore, prune and migrate the service's database."""

import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.options import service as service_options
from wattshed_common.errors import InputError

command = typer.Typer(help="Back up, restore, prune or migrate the service's store.", no_args_is_help=True)

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup file, such as store.jsonl.gz.")]


#: A hundred years.
_MAX_RETENTION_DAYS = 36_500


def _days_option(meaning: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", min=14, max=_MAX_RETENTION_DAYS, help=meaning)


def existing_location(data: Path, store_url: str | None) -> str | Path:
    """The store's location, refusing a SQLite file that is not there.

    Opening it would create it, and a mistyped folder must not become a new, empty store.
    """
    from wattshed_stream.store.database import parse_location, store_location

    location = store_location(data, store_url)
    url = parse_location(location)
    if url.get_backend_name() == "sqlite" and not Path(str(url.database)).is_file():
        raise InputError(f"{url.database}: there is no store here; name one with --data or --store")
    return location


@command.command()
def backup(
    file: BackupFile,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
) -> None:
    """Write the whole store to a new file. The service may keep running."""
    from wattshed_stream.store.backup import back_up
    from wattshed_stream.store.database import Database

    with closing(Database(existing_location(data, store_url))) as database:
        print(f"Wrote {back_up(database, file):,} rows to {file}.")


@command.command()
def restore(
    file: BackupFile,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
) -> None:
    """Load a backup into a new folder or an empty database, either SQLite or PostgreSQL."""
    from wattshed_stream.store import backup
    from wattshed_stream.store.database import Database, store_location

    with closing(Database(store_location(data, store_url))) as database:
        print(f"Restored {backup.restore(database, file):,} rows to {database.name}.")


@command.command()
def prune(
    full_resolution_days: Annotated[
        int | None, _days_option("Merge intervals into half hours once they are this many days old.")
    ] = None,
    operations_days: Annotated[
        int | None,
        _days_option(
            "Keep setpoints, forecasts, cleared alerts and dead letters (rejected messages) for this "
            "many days."
        ),
    ] = None,
    readings_days: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=_MAX_RETENTION_DAYS,
            help="Keep readings and EV sessions for this many days. 0 keeps them permanently.",
        ),
    ] = None,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
) -> None:
    """Merge and delete old rows. The options are saved in the store, and the service applies them hourly."""
    from msgspec.structs import asdict, replace

    from wattshed_stream.store import Store

    days_by_setting = {
        "full_resolution_days": full_resolution_days,
        "operations_days": operations_days,
        "readings_days": readings_days,
    }
    with Store(existing_location(data, store_url)) as store:
        # A flag of 0 means to keep the rows permanently, which the store records as None.
        changes = {name: days or None for name, days in days_by_setting.items() if days is not None}
        if changes:
            store.set_retention(replace(store.retention(), **changes))
        for name, days in asdict(store.retention()).items():
            print(f"--{name.replace('_', '-')} {days or '0 (for good)'}")
        removed = store.prune(time.time())
    counts = ", ".join(f"{count:,} rows of {table}" for table, count in removed.items())
    print("Removed", counts or "nothing")


@command.command()
def migrate(
    data: service_options.Data = service_options.DATA, store_url: service_options.StoreUrl = None
) -> None:
    """Create the store or bring its format up to date, as starting the service also does."""
    from wattshed_stream.store import migrations
    from wattshed_stream.store.database import Database, store_location

    with closing(Database(store_location(data, store_url))) as database:
        before, newest = migrations.migrate(database), migrations.REVISIONS[-1]
    if before is None:
        outcome = "created in"
    elif before == newest:
        outcome = "already in"
    else:
        outcome = f"moved from {before} to"
    print(f"{database.name}: {outcome} format {newest}")
