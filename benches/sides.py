"""The programs that keep simulated controllers equal to a feed, and what one night costs each."""

import hashlib
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import sync_baseline
from measure import BENCHES, WORK, Cost, Job, as_released, median_of_each, progress, run_once
from nights import Night, site_name
from simulator import Controller, reference_pipeline, simulator

SYNC_BASELINE = [sys.executable, str(BENCHES / "sync_baseline.py")]


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    calls: int
    simulator_seconds: float


def typical(outcomes: Sequence[Outcome]) -> Outcome:
    """The medians, and the most calls."""
    return Outcome(
        median_of_each([outcome.cost for outcome in outcomes]),
        max(outcome.calls for outcome in outcomes),
        statistics.median(outcome.simulator_seconds for outcome in outcomes),
    )


@dataclass(frozen=True)
class Side:
    """A program with simulators of its own."""

    name: str
    controllers: Sequence[Controller]

    def job(self, night: Night) -> Job:
        return Job([*SYNC_BASELINE, "script", str(self.controllers[0].port), night.feed])

    def sync(self, night: Night) -> Outcome:
        outcome, written = self.measure(self.job(night))
        if written < night.changed_people or (written and not night.changed_people):
            raise SystemExit(f"{self.name} wrote {written:,} users, when {night.changed_people:,} had changed")
        progress(f"  {night.name}, {self.name}: {outcome.cost.seconds:.2f} s")
        return outcome

    def download(self) -> Outcome:
        return self.measure(Job([*SYNC_BASELINE, "download", str(self.controllers[0].port)]))[0]

    def measure(self, job: Job) -> tuple[Outcome, int]:
        """Also gives the number of users written."""
        before = sum(controller.cpu_seconds() for controller in self.controllers)
        cost = run_once(job)
        spent = sum(controller.cpu_seconds() for controller in self.controllers) - before
        calls = written = 0
        for controller in self.controllers:
            counters = controller.take_counters()
            calls += sum(counters["calls"].values())
            written += sum(map(len, counters["tables"])) + len(counters["text_writes"])
        return Outcome(cost, calls, spent), written

    def users_digest(self) -> str:
        digest = hashlib.sha256()
        for controller in self.controllers:
            reader = sync_baseline.Controller(controller.port)
            with closing(reader.link):
                for users in reader.tables():
                    digest.update(b"".join(users.values()))
            controller.take_counters()
        return digest.hexdigest()


@dataclass(frozen=True)
class Rosterflow(Side):
    binary: Path
    pipeline: Path

    def job(self, night: Night) -> Job:
        return Job([self.binary, "run", self.pipeline], None, {"FEED": night.feed})

    def explain(self, night: Night, key: int) -> Outcome:
        return self.measure(Job([self.binary, "explain", self.pipeline, str(key)], None, {"FEED": night.feed}))[0]


@contextmanager
def script(binary: Path) -> Iterator[Side]:
    with simulator(binary) as controller:
        yield Side("Python script", [controller])


@contextmanager
def rosterflow(
    binary: Path, released: Path | None = None, sites: int = 0, memory_limit: str = ""
) -> Iterator[Rosterflow]:
    """Starts with no state. The simulators are those of `binary`, even if `released` is what runs."""
    with ExitStack() as stack:
        # Each of a fleet's simulators would spend much of its time clearing huge pages.
        controllers = [stack.enter_context(simulator(binary, huge_pages=not sites)) for _ in range(sites or 1)]
        places = {site_name(number): controller.sink_keys() for number, controller in enumerate(controllers)}
        text = reference_pipeline({"route": "site", "sites": places} if sites else controllers[0].sink_keys())
        pipeline = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=WORK))) / "live.yaml"
        text = as_released(text) if released else text
        pipeline.write_text(text + (f"memory_limit: {memory_limit}\n" if memory_limit else ""))
        yield Rosterflow("the release" if released else "rosterflow", controllers, released or binary, pipeline)
