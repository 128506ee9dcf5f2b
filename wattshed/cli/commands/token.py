"""``wattshed token``: access tokens for the API and the dashboard."""

import sys
import time
from enum import StrEnum
from typing import Annotated

import typer

from wattshed.cli.commands.store import existing_location
from wattshed.cli.options import service as service_options

command = typer.Typer(
    help="Create, list and revoke tokens for the API and the dashboard.", no_args_is_help=True
)

Name = Annotated[
    str, typer.Argument(help="The name of the token's holder. It is logged with each of their actions.")
]


class TokenRole(StrEnum):
    """What a token allows. Typer offers an enum's members as the flag's choices."""

    viewer = "viewer"
    operator = "operator"


@command.command()
def create(
    name: Name,
    role: Annotated[
        TokenRole, typer.Option(help="A viewer reads; an operator also makes changes.")
    ] = TokenRole.viewer,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
) -> None:
    """Print a new token. Once a token exists, every API request for data needs a token."""
    from wattshed_stream.store import Store, store_location

    with Store(store_location(data, store_url)) as store:
        print(store.tokens.create(name, role.value, int(time.time())))
        print(f"Stored as a hash in {store.database.name}; it cannot be shown again.", file=sys.stderr)


@command.command("list")
def list_tokens(
    data: service_options.Data = service_options.DATA, store_url: service_options.StoreUrl = None
) -> None:
    """Print each token's name, role and dates, as CSV."""
    from wattshed_stream.api.csv_export import iso_time
    from wattshed_stream.store import Store

    with Store(existing_location(data, store_url)) as store:
        print("name,role,created,revoked")
        for token in store.tokens.all():
            dates = (iso_time(time_s, "UTC") or "" for time_s in (token.created_s, token.revoked_s))
            print(token.name, token.role, *dates, sep=",")


@command.command()
def revoke(
    name: Name, data: service_options.Data = service_options.DATA, store_url: service_options.StoreUrl = None
) -> None:
    """Revoke a token at once, and sign out everyone who signed in with it."""
    from wattshed_stream.store import Store

    with Store(existing_location(data, store_url)) as store:
        store.tokens.revoke(name, int(time.time()))
    print(f"Revoked {name}.", file=sys.stderr)
