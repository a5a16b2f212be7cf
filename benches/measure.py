"""Runs whole processes and measures their time and memory."""

import os
import statistics
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

BENCHES = Path(__file__).resolve().parent
ROOT = BENCHES.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
# On a disk, unlike the outputs: the feeds, the state and what is spilled.
WORK = TARGET / "bench"
CARGO = os.environ.get("BENCH_CARGO", "cargo")


def as_released(pipeline: str) -> str:
    """The release does not know the key `version`."""
    return pipeline.replace("version: 2\n", "")


@dataclass(frozen=True)
class Job:
    """A command, and the file that it writes. That is removed after each run, outside the timing."""

    command: Sequence[str | Path]
    output: Path | None = None
    variables: Mapping[str, str | Path] = field(default_factory=dict)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output_bytes: int


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run_once(job: Job) -> Cost:
    variables = os.environ | {name: str(value) for name, value in job.variables.items()}
    command = [sys.executable, "-I", "-S", BENCHES / "launch.py", *job.command]
    launched = subprocess.run(command, env=variables, cwd=WORK, capture_output=True, check=False)
    code, *figures = launched.stdout.decode().split() or ["no status"]
    if code != "0":
        sys.exit(f"{job.command} exited with {code}:\n{launched.stderr.decode(errors='replace')}")
    seconds, cpu_seconds, peak_kib = map(float, figures)
    size = 0
    if job.output:
        size = job.output.stat().st_size
        job.output.unlink()
    return Cost(seconds, cpu_seconds, peak_kib / 1024, size)


def median(costs: Sequence[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def median_of_each(costs: Sequence[Cost]) -> Cost:
    return Cost(
        statistics.median(cost.seconds for cost in costs),
        statistics.median(cost.cpu_seconds for cost in costs),
        statistics.median(cost.peak_mib for cost in costs),
        costs[0].output_bytes,
    )


def medians(jobs: Mapping[str, Job], rounds: int) -> dict[str, Cost]:
    """Runs the jobs in turn, so that a drift in the machine's speed reaches all of them alike."""
    costs: dict[str, list[Cost]] = {name: [] for name in jobs}
    for number in range(rounds):
        for name, job in jobs.items():
            costs[name].append(run_once(job))
            progress(f"  {name}, run {number + 1} of {rounds}: {costs[name][-1].seconds:.3f} s")
    return {name: median_of_each(runs) for name, runs in costs.items()}


def feed(people: int, suffix: str) -> Path:
    """The reference feed, which is made on first use."""
    path = WORK / f"feed-{people}.{suffix}"
    if not path.exists():
        progress(f"making {path.name}")
        draft = path.with_stem("draft")
        subprocess.run([sys.executable, BENCHES / "make_feed.py", str(people), draft], check=True)
        draft.rename(path)
    return path


def print_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in [head, ["---"] + ["---:"] * (len(head) - 1), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def at_most(wording: str, ratio: float, limit: float) -> tuple[str, str, bool]:
    return f"{wording}: at most {limit:g}×", f"{ratio:.2f}×", ratio <= limit


def print_targets(targets: Sequence[tuple[str, str, bool]]) -> None:
    """Each target is its wording, the figure measured and whether that meets it."""
    print_table(
        ["Target", "Measured", "Met"], [[what, figure, "yes" if met else "**no**"] for what, figure, met in targets]
    )
