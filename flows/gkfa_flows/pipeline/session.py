"""Everything that one pass over a study holds open: the store's lock, and the cluster."""

from contextlib import ExitStack
from contextvars import ContextVar

from gkfa_flows.pipeline.cluster import Cluster
from gkfa_flows.pipeline.progress import Progress
from gkfa_flows.pipeline.stages import Stages
from gkfa_flows.pipeline.summary import Summary
from gkfa_flows.study.file import read_study
from gkfa_store.study import StudyStore

_CURRENT: ContextVar["Session | None"] = ContextVar("session", default=None)


def current() -> "Session | None":
    return _CURRENT.get()


class Session:
    def __init__(
        self, study: str, store: str, scheduler: str | None, workers: int | None, data: str | None
    ) -> None:
        self.study, self.store = read_study(study, data), StudyStore(store)
        self.cluster, self.progress = Cluster(scheduler, workers), Progress()
        self.stages = Stages(self.study, self.store, self.cluster, self.progress)
        self.summaries: list[Summary] | None = None

    def __enter__(self) -> "Session":
        with ExitStack() as stack:
            stack.enter_context(self.store)
            stack.enter_context(self.cluster)
            stack.callback(_CURRENT.reset, _CURRENT.set(self))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def warm_up(self) -> None:
        """Start the local workers early, unless the store suggests that there may be nothing to do."""
        experiments = self.study.experiments
        if not self.cluster.scheduler and any(self.store.group(each.name) is None for each in experiments):
            self.cluster.warm_up(any(each.settings.get("pretrained") for each in experiments))

    def finish(self) -> list[Summary]:
        self.summaries = self.stages.aggregate()
        return self.summaries

    def tables(self) -> str:
        parts = [summary.text() for summary in self.summaries or []]
        return "".join(f"\n{part}\n" for part in parts + [f"Not run. {why}" for why in self.stages.unfetched])

    def count(self, status: str) -> int:
        return sum(summary.counts[status] for summary in self.summaries or [])
