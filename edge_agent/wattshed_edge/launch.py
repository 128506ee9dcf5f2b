"""Run the edge agent as a process, with settings from a file and flags, metrics, and clean shutdown."""

import logging
import os
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace

from wattshed_common.errors import InputError
from wattshed_common.runtime.clock import Clock
from wattshed_common.runtime.monitoring import serve_monitoring
from wattshed_common.runtime.process import log_to_stderr, stop_on_signal
from wattshed_edge.config.settings import EdgeSettings, EdgeSite
from wattshed_edge.config.settings_file import checked_site_name, read_settings
from wattshed_edge.factory import build_agent
from wattshed_edge.metrics import problems_of, registry_of

log = logging.getLogger(__name__)

_SIMULATED_SITE = "simulated-home"


def settings_from(
    config: Path | None,
    *,
    simulate: bool,
    site: str | None,
    mqtt: str | None,
    spool: Path | None,
    metrics_port: int | None,
    metrics_host: str | None,
) -> EdgeSettings:
    """Return the settings from the file, if there is one, overridden by the command's flags."""
    settings = read_settings(config) if config else EdgeSettings()
    if site is not None and not simulate:
        raise InputError("--site names the site of --simulate; other sources name their own")
    if simulate:
        name = checked_site_name(_SIMULATED_SITE if site is None else site, "--site")
        try:
            simulated = replace(settings.sites.get(name, EdgeSite()), simulate=True)
        except ValueError as error:
            raise InputError(f"{config}: sites.{name}: {error}") from None
        settings = replace(settings, sites=settings.sites | {name: simulated})
    metrics = settings.metrics
    return replace(
        settings,
        spool=str(spool) if spool else settings.spool,
        mqtt=replace(settings.mqtt, url=mqtt or settings.mqtt.url),
        metrics=replace(
            metrics,
            port=metrics.port if metrics_port is None else metrics_port,
            host=metrics_host or metrics.host,
        ),
    )


def run(settings: EdgeSettings, replay: Path | None, stay: bool) -> None:
    """Run the agent until Ctrl-C or SIGTERM.

    Without ``stay``, it also stops once its sources have ended and the service has confirmed every reading.
    """
    log_to_stderr()
    folder = Path(settings.spool) if settings.spool else _default_spool()
    agent = build_agent(
        settings, folder, Clock.from_environment(), replay=replay, version=version("wattshed")
    )
    log.info("spooling in %s", folder)
    with stop_on_signal() as stop, ExitStack() as stack:
        host = settings.metrics.host
        port = settings.metrics.port
        if port is not None:
            port = stack.enter_context(
                serve_monitoring(
                    registry=registry_of(agent), problems=lambda: problems_of(agent), port=port, host=host
                )
            )
            log.info("metrics at http://%s:%d/metrics", host, port)
        agent.run(stop, until_drained=not stay)
    log.info("%d readings confirmed; %d wait in the spool", agent.status.confirmed, agent.status.spool_depth)
    if agent.status.held_in_memory:
        log.error("%d readings had no room in the spool", agent.status.held_in_memory)


def _default_spool() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "wattshed/edge"
