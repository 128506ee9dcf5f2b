"""``--openadr``: a running service answers a VTN."""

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
        help="Act as an OpenADR 2.0b VEN, as this TOML says.",
    ),
]


def answer_vtn(crew: "ThreadGroup", backend: "Backend", path: Path | None) -> None:
    if path is None:
        return
    from wattshed_stream.dispatch.openadr.settings import read_ven_settings
    from wattshed_stream.dispatch.openadr.ven import Ven

    ven = Ven(read_ven_settings(path), backend.store, backend.submit, backend.now_s, backend.registry)
    crew.start("openadr", lambda: ven.run(crew.stop))
