"""Handle the inputs that correct, rebuild or restore the past of one partition's sites."""

from collections.abc import Callable

from wattshed_common.messages.history import (
    GroupLoadCorrections,
    HistoryInput,
    ProgressMark,
    RebuildStep,
    RestoreFeeds,
    RestoreFinished,
    RestoreSite,
    StartRebuild,
    Withdrawal,
)
from wattshed_common.messages.wire import Output
from wattshed_stream.engine.late.readings import withdraw
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.rebuilding import restoring
from wattshed_stream.engine.rebuilding.rebuilds import Rebuilds
from wattshed_stream.engine.site_state import EngineSite


class HistoryRouter:
    """Routes each ``HistoryInput``. ``put_site`` adds a site to the engine, in place of any with its id."""

    def __init__(
        self, partition: PartitionContext, pipeline: SitePipeline, put_site: Callable[[EngineSite], None]
    ) -> None:
        self._state = partition.state
        self._pipeline = pipeline
        self._put_site = put_site
        self.rebuilds = Rebuilds(partition)

    def process(self, message: HistoryInput, site: EngineSite | None, out: list[Output]) -> None:
        """``site`` is the one that the message names, if the engine has it."""
        state = self._state
        match message:
            case ProgressMark() if site:
                out.append(message)
            case Withdrawal() if site:
                out += withdraw(site, message, state.now_s or 0)
            case StartRebuild() if site:
                out += self.rebuilds.start(site, message)
            case RebuildStep() if site:
                self._take_step(site, message, out)
            case GroupLoadCorrections():
                if state.now_s is not None:
                    out += state.loads.publish_changes(state.partition, state.now_s)
                if state.partition == 0:
                    out += message.loads
            case RestoreSite() if not state.has_read_store:
                site = site or EngineSite.new(message.site, state.stations)
                self._put_site(site)
                out += restoring.restore_site(site, message, state, self._pipeline)
            case RestoreFeeds() if not state.has_read_store:
                restoring.restore_feeds(state, message)
            case RestoreFinished() if not state.has_read_store:
                out += restoring.finish_restoring(state, message.fleet_alerts, message.at_s)

    def _take_step(self, site: EngineSite, step: RebuildStep, out: list[Output]) -> None:
        try:
            rebuilt, results = self.rebuilds.step(site, step)
        except Exception:
            # With no answer, the other sites' rebuilds would wait for this one to time out.
            out.append(self.rebuilds.fail(site))
            raise
        out += results
        if rebuilt is not site:
            self._put_site(rebuilt)
