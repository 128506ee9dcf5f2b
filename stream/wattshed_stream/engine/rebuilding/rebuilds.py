"""Start, advance and abandon the rebuilds of one partition's sites."""

from collections.abc import Container, Iterable

import msgspec

from wattshed_common.messages.history import RebuildStatus, RebuildStep, StartRebuild
from wattshed_common.messages.wire import Output
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.rebuilding.rebuild import Rebuild
from wattshed_stream.engine.site_state import EngineSite


class Rebuilds:
    """The rebuilds that are running. Each request is answered with a status, even if it is ignored."""

    def __init__(self, partition: PartitionContext) -> None:
        self._partition = partition
        self.running: dict[str, Rebuild] = {}

    def restore(self, site: EngineSite) -> None:
        """Carry on with a rebuild that was running when the site was saved."""
        if site.saved.rebuild:
            self.running[site.id] = Rebuild.restore(site.saved.rebuild, self._partition)
            site.saved.rebuild = b""

    def saved(self, site_id: str) -> bytes:
        rebuild = self.running.get(site_id)
        return b"" if rebuild is None else rebuild.save()

    def keep_only(self, site_ids: Container[str]) -> None:
        self.running = {site_id: each for site_id, each in self.running.items() if site_id in site_ids}

    def start(self, site: EngineSite, start: StartRebuild) -> list[Output]:
        last = site.saved.rebuild_status
        if last is None or start.number > last.number:
            self.running[site.id] = Rebuild.begin(site, start, self._partition)
        return self._report(site)

    def step(self, site: EngineSite, step: RebuildStep) -> tuple[EngineSite, list[Output]]:
        """Take a step. Returns the site, which is a new object if the rebuild has ended, and the outputs."""
        rebuild = self.running.get(site.id)
        if rebuild is None or not rebuild.expects(step):
            return site, self._report(site)
        del self.running[site.id]
        if not rebuild.has_same_settings(site):
            return site, self._report(site)
        out = rebuild.take(step)
        if not step.is_last:
            self.running[site.id] = rebuild
            return site, [*out, *self._report(site)]
        site, results, status = rebuild.finish(site)
        # Only this record's status may have the store delete profiles.
        site.saved.rebuild_status = msgspec.structs.replace(status, profiles_from=None)
        return site, [*out, *results, status]

    def fail(self, site: EngineSite) -> RebuildStatus:
        """End the site's rebuild after an exception, and return the answer to its last request."""
        self.running.pop(site.id, None)
        last = site.saved.rebuild_status or RebuildStatus(site.id, number=0, state="failed")
        site.saved.rebuild_status = msgspec.structs.replace(last, state="failed")
        return site.saved.rebuild_status

    def note_live(self, outputs: Iterable[Output]) -> None:
        """Pass the live sites' outputs to their rebuilds, and abandon any that cannot go on."""
        for output in outputs:
            site_id = getattr(output, "site", "")
            if site_id in self.running and not self.running[site_id].note_live(output):
                del self.running[site_id]

    def _report(self, site: EngineSite) -> list[Output]:
        saved = site.saved
        if rebuild := self.running.get(site.id):
            saved.rebuild_status = rebuild.status(site)
        elif saved.rebuild_status is None:
            saved.rebuild_status = RebuildStatus(site.id, number=0, state="abandoned")
        elif saved.rebuild_status.state == "running":
            saved.rebuild_status = msgspec.structs.replace(saved.rebuild_status, state="abandoned")
        return [saved.rebuild_status]
