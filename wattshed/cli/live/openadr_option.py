"""The ``--openadr`` option, with which a running service takes events from an OpenADR server.

OpenADR is a demand-response protocol. It calls the utility's server a virtual top node (VTN), and a client
such as this service a virtual end node (VEN).
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend

OpenAdr = Annotated[
    Path | None,
    typer.Option(
        "--openadr",
        metavar="FILE",
        envvar="WATTSHED_OPENADR",
        help="Receive demand-response events as an OpenADR 2.0b client (VEN), with the settings in this "
        "TOML file.",
    ),
]


def start_openadr_client(threads: "ThreadGroup", backend: "Backend", path: Path | None) -> None:
    """Start an OpenADR client (VEN) with the settings in the file at ``path``, if one is given."""
    if path is None:
        return
    from wattshed_stream.dispatch.openadr.settings import read_ven_settings
    from wattshed_stream.dispatch.openadr.ven import Ven

    ven = Ven(
        read_ven_settings(path),
        store=backend.store,
        submit=backend.submit,
        now_s=backend.now_s,
        registry=backend.registry,
    )
    threads.start("openadr", lambda: ven.run(threads.stop))
