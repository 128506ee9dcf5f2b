"""``wattshed enrol``: issue, revoke and list MQTT credentials."""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed.io.enrolment.credentials import Holder, Kind

_RELOAD_NOTE = "This takes effect when Mosquitto is reloaded (SIGHUP)."


def command(
    broker_dir: Annotated[
        Path,
        Option(
            metavar="DIR",
            envvar="WATTSHED_BROKER_DIR",
            help="The folder that holds Mosquitto's `passwords` and `acl`.",
        ),
    ],
    sites: Annotated[
        list[str] | None,
        Argument(metavar="SITE", help="Site ids. Each gets its own credential, unless --gateway is given."),
    ] = None,
    gateway: Annotated[
        str | None,
        Option(metavar="NAME", help="Issue one credential for an agent that serves all these sites."),
    ] = None,
    feed: Annotated[
        str | None,
        Option(metavar="NAME", help="Issue a credential for a feed that sends weather and prices."),
    ] = None,
    bridge: Annotated[
        str | None,
        Option(metavar="NAME", help="Issue a credential for `wattshed bridge` or `wattshed serve`."),
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Replace the password with a new one.")] = False,
    revoke: Annotated[bool, Option("--revoke", help="Revoke these credentials.")] = False,
    show: Annotated[bool, Option("--list", help="Print user name, kind, date issued and sites.")] = False,
) -> None:
    """Issue a device its own MQTT credentials, which confine it to its site's topics.

    Each user name and password is printed, separated by a tab, and cannot be shown again. This does not put a
    site's devices under control: the site's `control` setting does that.
    """
    names_by_kind: dict[Kind, str | None] = {"gateway": gateway, "feed": feed, "bridge": bridge}
    given_names = {kind: name for kind, name in names_by_kind.items() if name is not None}
    if [replace, revoke, show].count(True) > 1:
        raise InputError("give only one of --replace, --revoke and --list")
    if show and (sites or given_names):
        raise InputError("--list shows every credential, and takes no names")
    if (show or revoke) and not broker_dir.is_dir():
        raise InputError(f"{broker_dir}: no such folder")
    if show:
        _print_credentials(broker_dir)
    elif revoke:
        _revoke(broker_dir, _requested_holders(sites or [], given_names, is_revoking=True))
    else:
        _enrol(broker_dir, _requested_holders(sites or [], given_names, is_revoking=False), replace)


def _requested_holders(
    sites: list[str], names_by_kind: dict["Kind", str], is_revoking: bool
) -> list["Holder"]:
    """The credential holders that the arguments name: each site, or one gateway, feed or bridge."""
    from wattshed.io.enrolment.credentials import named_holder, site_holder

    if len(names_by_kind) > 1:
        raise InputError("give only one of --gateway, --feed and --bridge")
    if not names_by_kind:
        if not sites:
            raise InputError("name a site, or give --gateway, --feed, --bridge or --list")
        return [site_holder(site) for site in dict.fromkeys(sites)]
    ((kind, name),) = names_by_kind.items()
    if kind != "gateway" and sites:
        raise InputError(f"--{kind} takes no sites")
    if kind == "gateway" and is_revoking and sites:
        raise InputError("a gateway is revoked whole; to change its sites, list them all with --replace")
    if kind == "gateway" and not is_revoking and not sites:
        raise InputError("--gateway needs the sites that it serves")
    return [named_holder(kind, name, sites)]


def _enrol(folder: Path, holders: list["Holder"], replace: bool) -> None:
    from wattshed.io.enrolment.credential_store import locked_store

    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with locked_store(folder) as store:
        passwords = [store.enrol(holder, int(time.time()), replace) for holder in holders]
    for holder, password in zip(holders, passwords, strict=True):
        print(holder.username, password, sep="\t")
    print(f"Stored as hashes in {folder}; passwords cannot be shown again. {_RELOAD_NOTE}", file=sys.stderr)


def _revoke(folder: Path, holders: list["Holder"]) -> None:
    from wattshed.io.enrolment.credential_store import locked_store

    with locked_store(folder) as store:
        for holder in holders:
            store.revoke(holder)
    print(f"Revoked {len(holders)}. {_RELOAD_NOTE}", file=sys.stderr)
    for gateway in store.gateways_for([holder.name for holder in holders if holder.kind == "site"]):
        print(f"The {gateway} can still speak for a site that you named.", file=sys.stderr)


def _print_credentials(folder: Path) -> None:
    from wattshed.io.enrolment.credential_store import CredentialStore

    for credential in CredentialStore(folder).credentials:
        holder, issued = credential.holder, datetime.fromtimestamp(credential.issued_s, UTC)
        print(holder.username, holder.kind, issued.isoformat(), *holder.speaks_for, sep="\t")
