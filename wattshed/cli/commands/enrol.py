"""``wattshed enrol``."""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed.io.enrolment.credentials import Holder, Kind

_RELOAD = "This takes effect when Mosquitto is reloaded (SIGHUP)."


def command(
    broker_dir: Annotated[
        Path,
        Option(metavar="DIR", envvar="WATTSHED_BROKER_DIR", help="Holds Mosquitto's `passwords` and `acl`."),
    ],
    sites: Annotated[
        list[str] | None, Argument(metavar="SITE", help="Each gets a credential of its own.")
    ] = None,
    gateway: Annotated[
        str | None, Option(metavar="NAME", help="One credential for an agent that serves all these sites.")
    ] = None,
    feed: Annotated[str | None, Option(metavar="NAME", help="One that sends weather and prices.")] = None,
    bridge: Annotated[str | None, Option(metavar="NAME", help="One for `bridge` or `serve`.")] = None,
    replace: Annotated[bool, Option("--replace", help="Issue anew, and end the old password.")] = False,
    revoke: Annotated[bool, Option("--revoke", help="End these credentials.")] = False,
    show: Annotated[bool, Option("--list", help="Print user name, kind, date issued and sites.")] = False,
) -> None:
    """Issue a device its own MQTT credentials, which confine it to its site's topics.

    Prints each user name and password, with a tab between, once. This does not put a site's devices under
    control: the site's `control` setting does that.
    """
    named: dict[Kind, str | None] = {"gateway": gateway, "feed": feed, "bridge": bridge}
    given = {kind: name for kind, name in named.items() if name is not None}
    if replace + revoke + show > 1:
        raise InputError("give only one of --replace, --revoke and --list")
    if show and (sites or given):
        raise InputError("--list shows every credential, and takes no names")
    if (show or revoke) and not broker_dir.is_dir():
        raise InputError(f"{broker_dir}: no such folder")
    if show:
        _list(broker_dir)
    elif revoke:
        _revoke(broker_dir, _holders(sites or [], given, is_revoking=True))
    else:
        _enrol(broker_dir, _holders(sites or [], given, is_revoking=False), replace)


def _holders(sites: list[str], named: dict["Kind", str], is_revoking: bool) -> list["Holder"]:
    from wattshed.io.enrolment.credentials import named_holder, site_holder

    if len(named) > 1:
        raise InputError("give only one of --gateway, --feed and --bridge")
    if not named:
        if not sites:
            raise InputError("name a site, or give --gateway, --feed, --bridge or --list")
        return [site_holder(site) for site in dict.fromkeys(sites)]
    ((kind, name),) = named.items()
    if kind != "gateway" and sites:
        raise InputError(f"--{kind} takes no sites")
    if kind == "gateway" and is_revoking and sites:
        raise InputError("a gateway is revoked whole; to change its sites, list them all with --replace")
    if kind == "gateway" and not is_revoking and not sites:
        raise InputError("--gateway needs the sites that it serves")
    return [named_holder(kind, name, sites)]


def _enrol(folder: Path, holders: list["Holder"], replace: bool) -> None:
    from wattshed.io.enrolment.credential_store import changing

    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with changing(folder) as roll:
        passwords = [roll.enrol(holder, int(time.time()), replace) for holder in holders]
    for holder, password in zip(holders, passwords, strict=True):
        print(holder.username, password, sep="\t")
    print(f"Stored as hashes in {folder}; passwords cannot be shown again. {_RELOAD}", file=sys.stderr)


def _revoke(folder: Path, holders: list["Holder"]) -> None:
    from wattshed.io.enrolment.credential_store import changing

    with changing(folder) as roll:
        for holder in holders:
            roll.revoke(holder)
    print(f"Revoked {len(holders)}. {_RELOAD}", file=sys.stderr)
    for gateway in roll.gateways_for([holder.name for holder in holders if holder.kind == "site"]):
        print(f"The {gateway} can still speak for a site that you named.", file=sys.stderr)


def _list(folder: Path) -> None:
    from wattshed.io.enrolment.credential_store import CredentialStore

    for credential in CredentialStore(folder).credentials:
        holder, issued = credential.holder, datetime.fromtimestamp(credential.issued_s, UTC)
        print(holder.username, holder.kind, issued.isoformat(), *holder.speaks_for, sep="\t")
