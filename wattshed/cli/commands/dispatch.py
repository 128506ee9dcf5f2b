"""``wattshed dispatch``: demand-response events, through the API of a running service."""

import sys
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed.cli.live.dispatch_client import DispatchClient

command = typer.Typer(
    help="Call, follow and settle events on a running service. WATTSHED_TOKEN holds the token.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

DEFAULT_URL = "http://127.0.0.1:8000"
Url = Annotated[str, Option(envvar="WATTSHED_URL", help="The address of the running service.")]
Zone = Annotated[
    str | None,
    Option(
        "--tz",
        metavar="ZONE",
        help="The time zone in which times are read and shown. Default: the fleet's time zone.",
    ),
]
EventId = Annotated[str, Argument(metavar="EVENT", help="The event's id.")]
Kind = Annotated[
    Literal["lower", "raise", "import-limit", "export-limit"],
    Argument(help="lower and raise change the load by KW. The two limits keep import or export within KW."),
]
Kw = Annotated[float, Argument(metavar="KW", min=0, help="The change in load, or the limit, in kW.")]
_TIME_HELP = "The start time, such as now, 18:00, 6pm or 2025-01-31T18:00."
Start = Annotated[str, Option(metavar="TIME", help=_TIME_HELP)]
End = Annotated[str | None, Option(metavar="TIME", help="The end time. Give either this or --minutes.")]
Minutes = Annotated[int | None, Option(metavar="N", min=5, help="The length of the event in minutes.")]
Group = Annotated[str | None, Option(metavar="NAME", help="Use only the sites in this group.")]
Feeder = Annotated[str | None, Option(metavar="NAME", help="Use only the sites on this feeder.")]
Priority = Annotated[
    int | None,
    Option(metavar="N", help="Where events overlap, the one with the higher priority is served first."),
]
Price = Annotated[
    float | None, Option(metavar="DOLLARS", min=0, help="The price paid for each kWh delivered.")
]
Baseline = Annotated[
    Literal["weather", "10-of-10"] | None,
    Option(help="The baseline method for settlement. Default: weather."),
]


def _client(url: str, zone: str | None = None) -> "DispatchClient":
    from wattshed.cli.live.dispatch_client import DispatchClient

    return DispatchClient(url, zone)


def _event_path(event: str, rest: str = "") -> str:
    from wattshed.cli.live.dispatch_client import event_path

    return event_path(event, rest)


def _without_unset(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _event_terms(
    client: "DispatchClient", kind: str, kw: float, start: str, end: str | None, minutes: int | None
) -> dict[str, Any]:
    """The fields that every event needs, as the API takes them."""
    if (end is None) == (minutes is None):
        raise InputError("give either --end or --minutes")
    start_s = client.time_s(start, "--start")
    end_s = start_s + 60 * (minutes or 0) if end is None else client.time_s(end, "--end", start_s)
    return {"kind": kind.replace("-", "_"), "kw": kw, "start_s": start_s, "end_s": end_s}


def _print_csv(rows: list[dict[str, Any]], columns: list[str]) -> None:
    import pandas as pd

    from wattshed.io.csv_output import write_csv

    write_csv(pd.DataFrame(rows, columns=columns))


def _describe_event(client: "DispatchClient", event: dict[str, Any]) -> str:
    terms = event["terms"]
    if terms["kind"] == "release":
        return f"{event['id']}: every device released, from {client.iso(event['created_s'])}"
    limits = [f"{name} {terms[name]}" for name in ("group", "feeder") if terms[name]]
    scope = " and ".join(limits) or "the fleet"
    return (
        f"{event['id']}: {event['phase']}; {terms['kind']} {terms['kw']:,.1f} kW for {scope}, "
        f"{client.iso(event['start_s'])} to {client.iso(event['end_s'])}"
    )


def _print_warnings(answer: dict[str, Any]) -> None:
    for warning in answer["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


@command.command()
def flexibility(
    start: Start = "now",
    minutes: Annotated[int, Option(metavar="N")] = 60,
    tz: Zone = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print how much power each group can shift, and how much of that is firm, as CSV.

    Firm power is the offered power less a safety margin.
    """
    client = _client(url, tz)
    start_s = client.time_s(start, "--start")
    answer = client.call("GET", f"dispatch/flexibility?start={start_s}&minutes={minutes}")
    _print_csv(answer["groups"], list(answer["fleet"]))


@command.command()
def preview(
    kind: Kind,
    kw: Kw,
    start: Start,
    end: End = None,
    minutes: Minutes = None,
    group: Group = None,
    feeder: Feeder = None,
    priority: Priority = None,
    tz: Zone = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Show how much power the sites would supply for an event. Nothing is stored or sent."""
    client = _client(url, tz)
    body = _event_terms(client, kind=kind, kw=kw, start=start, end=end, minutes=minutes)
    body |= _without_unset(group=group, feeder=feeder, priority=priority)
    answer = client.call("POST", "dispatch/preview", body)
    print(f"{client.iso(body['start_s'])} to {client.iso(body['end_s'])}")
    print("needed {needed_kw:,.1f} kW; offered {offered_kw:,.1f} kW; firm {firm_kw:,.1f} kW".format(**answer))
    order = "would order {allocated_kw:,.1f} kW from {sites:,} sites, at a cost to them of ${cost:,.2f}"
    print(order.format(**answer))
    _print_warnings(answer)


@command.command()
def create(
    kind: Kind,
    kw: Kw,
    start: Start,
    end: End = None,
    minutes: Minutes = None,
    group: Group = None,
    feeder: Feeder = None,
    priority: Priority = None,
    price: Price = None,
    baseline: Baseline = None,
    event_id: Annotated[
        str | None,
        Option(
            "--id",
            metavar="ID",
            help="The event's id. Repeating a command with the same id, or with the same terms, creates no "
            "second event.",
        ),
    ] = None,
    tz: Zone = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Call an event, and print its id."""
    import json

    client = _client(url, tz)
    body = _event_terms(client, kind=kind, kw=kw, start=start, end=end, minutes=minutes)
    body |= _without_unset(
        group=group, feeder=feeder, priority=priority, price_per_kwh=price, baseline=baseline, id=event_id
    )
    status, answer = client.fetch("POST", "dispatch/events", body)
    event = json.loads(answer)
    if event["phase"] == "cancelled":
        raise InputError(f"event {event['id']} was cancelled; to call it again, give a new --id")
    print(event["id"])
    is_new = status == HTTPStatus.CREATED
    print(("" if is_new else "already there: ") + _describe_event(client, event), file=sys.stderr)
    if is_new:
        _print_warnings(client.call("POST", "dispatch/preview", body | {"id": event["id"]}))


@command.command()
def change(
    event: EventId,
    kw: Annotated[float | None, Option(metavar="N", min=0)] = None,
    start: Annotated[str | None, Option(metavar="TIME", help=_TIME_HELP)] = None,
    end: Annotated[str | None, Option(metavar="TIME")] = None,
    priority: Priority = None,
    price: Price = None,
    baseline: Baseline = None,
    tz: Zone = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change an event that is not over."""
    client = _client(url, tz)
    body = _without_unset(kw=kw, priority=priority, price_per_kwh=price, baseline=baseline)
    if start is not None:
        body["start_s"] = client.time_s(start, "--start")
    if end is not None:
        start_s = body.get("start_s") or client.call("GET", _event_path(event))["event"]["start_s"]
        # A time of day means its next occurrence after the event's start, but "now" means the present.
        ends_now = end.strip().lower() == "now"
        body["end_s"] = client.time_s(end, "--end", None if ends_now else start_s)
    if not body:
        raise InputError("nothing to change: give --kw, --start, --end, --priority, --price or --baseline")
    changed = client.call("PATCH", _event_path(event), body)
    print(_describe_event(client, changed))
    _print_warnings(client.call("POST", "dispatch/preview", changed["terms"] | {"id": event}))


@command.command()
def cancel(event: EventId, url: Url = DEFAULT_URL) -> None:
    """Cancel an event. What it has delivered can still be settled."""
    client = _client(url)
    print(_describe_event(client, client.call("POST", _event_path(event, "cancel"))))


@command.command("list")
def list_events(
    limit: Annotated[int, Option(metavar="N", min=1, max=1000)] = 100, tz: Zone = None, url: Url = DEFAULT_URL
) -> None:
    """Print the latest events, as CSV."""
    client = _client(url, tz)
    rows = []
    for event in client.call("GET", f"dispatch/events?limit={limit}")["items"]:
        # One row holds the event's terms, its settlement if it has one, and its status.
        fields = event["terms"] | (event["settled"] or {}) | event
        start, end = client.iso(event["start_s"]), client.iso(event["end_s"])
        rows.append(fields | {"event": event["id"], "start": start, "end": end})
    _print_csv(
        rows,
        [
            "event",
            "phase",
            "kind",
            "kw",
            "start",
            "end",
            "group",
            "feeder",
            "created_by",
            "delivered_kwh",
            "payment",
        ],
    )


@command.command()
def show(event: EventId, tz: Zone = None, url: Url = DEFAULT_URL) -> None:
    """Print an event's delivery against its target, and its log."""
    client = _client(url, tz)
    answer = client.call("GET", _event_path(event))
    progress = answer["progress"]
    print(_describe_event(client, answer["event"]))
    counts = (
        "ordered {ordered_kw:,.1f} kW from {sites:,} sites; {silent_sites:,} silent, {short_sites:,} short"
    )
    print(counts.format(**progress))
    if progress["delivered_kw"] is not None:
        delivery = "lately {delivered_kw:,.1f} kW of {target_kw:,.1f}; {delivered_kwh:,.1f} kWh in all"
        print(delivery.format(**progress))
    for entry in answer["log"]:
        print(client.iso(entry["at_s"]), entry["actor"], entry["action"], entry["detail"], sep="  ")


@command.command()
def settle(event: EventId, url: Url = DEFAULT_URL) -> None:
    """Settle an event from the readings that are in, and write a row of CSV for each site."""
    client = _client(url)
    total = client.call("POST", _event_path(event, "settle"))["settled"]
    _, table = client.fetch("GET", _event_path(event, "settlement.csv"))
    sys.stdout.write(table.decode("utf-8-sig").replace("\r\n", "\n"))
    band = "" if total["uncertainty_kwh"] is None else f" ± {total['uncertainty_kwh']:,.2f}"
    print(
        f"delivered {total['delivered_kwh']:,.2f}{band} kWh; payment ${total['payment']:,.2f}",
        file=sys.stderr,
    )


@command.command()
def release(url: Url = DEFAULT_URL) -> None:
    """Cancel every event, and leave every device to its own behaviour until `resume`."""
    _client(url).call("POST", "dispatch/release")
    print("every event is cancelled and every device released; `wattshed dispatch resume` ends this")


@command.command()
def resume(url: Url = DEFAULT_URL) -> None:
    """Resume control of the devices after `release`."""
    _client(url).call("POST", "dispatch/resume")
    print("devices follow their plans again")
