"""Loads a simulated controller whose every call takes 20 ms, beside submitting one user per call."""

import csv
import tempfile
import time
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import baseline
from measure import WORK, Job, feed, print_table, print_targets, progress, run_once
from simulator import Controller, reference_pipeline, simulator

PEOPLE = 100_000
# One call each for all of them would take over half an hour, and every call costs the same.
SAMPLE = 1000
LATENCY_MS = 20


@dataclass(frozen=True)
class Traffic:
    calls: float
    reads: float
    megabytes: float
    seconds: float

    def times(self, factor: float) -> "Traffic":
        return Traffic(self.calls * factor, self.reads * factor, self.megabytes * factor, self.seconds * factor)


def take_traffic(controller: Controller, seconds: float) -> Traffic:
    counters = controller.take_counters()
    calls, size = counters["calls"], counters["bytes_received"] + counters["bytes_sent"]
    return Traffic(sum(calls.values()), calls.get("read", 0), size / 1e6, seconds)


def one_user_table(row: dict[str, str]) -> str:
    day = {name: date.fromisoformat(row[name]) if row[name] else None for name in ("hired", "contract_end")}
    values: dict[str, Any] = row | day | {name: int(row[name]) for name in ("employee_id", "level")}
    values["active"] = row["active"] == "true"
    return str(baseline.box(0xC8, baseline.user(*values.values())).hex().upper())


def one_user_per_call(binary: Path, source: Path) -> Traffic:
    """The least that such a loader can do: it reads nothing and checks nothing. Gives the cost of one user."""
    with source.open(newline="", encoding="utf-8") as file:
        tables = [one_user_table(row) for row in islice(csv.DictReader(file), SAMPLE)]
    with simulator(binary, LATENCY_MS) as controller:
        controller.log_in()
        controller.take_counters()
        start = time.perf_counter()
        for table in tables:
            if (reply := controller.command(f"Type=Submit&SubType=GXT_USERS_BLOB_TBL&{table}")) != "OK":
                raise SystemExit(f"the simulator refused a user: {reply}")
        return take_traffic(controller, time.perf_counter() - start).times(1 / SAMPLE)


def with_one_percent_changed(source: Path, path: Path) -> Path:
    """The feed is shuffled, so every hundredth row is a person at a random record ID."""
    with source.open(newline="", encoding="utf-8") as old, path.open("w", newline="", encoding="utf-8") as new:
        rows = enumerate(csv.reader(old))
        csv.writer(new).writerows([*row[:3], "Moved", *row[4:]] if index % 100 == 1 else row for index, row in rows)
    return path


def controller(binary: Path) -> None:
    """A controller with 20 ms per call"""
    source = feed(PEOPLE, "csv")
    measured = {}
    with simulator(binary, LATENCY_MS) as target, tempfile.TemporaryDirectory(dir=WORK) as folder:
        pipeline = Path(folder) / "controller.yaml"
        pipeline.write_text(reference_pipeline(target.sink_keys()).replace("type: parquet", "type: csv"))
        changed = with_one_percent_changed(source, Path(folder) / "changed.csv")
        for name, people in {"First load": source, "No change": source, "1% changed": changed}.items():
            progress(f"  {name}")
            measured[name] = take_traffic(
                target, run_once(Job([binary, "run", pipeline], None, {"FEED": people})).seconds
            )
    progress("  one user per call")
    each = one_user_per_call(binary, source)
    everyone = each.times(PEOPLE)
    measured[f"One user per call, everyone (scaled from {SAMPLE:,})"] = everyone
    measured["One user per call, if told which 1% changed"] = each.times(PEOPLE / 100)

    rows = [
        [name, f"{t.calls:,.0f}", f"{t.reads:,.0f}", f"{t.megabytes:,.1f} MB", f"{t.seconds:,.1f} s"]
        for name, t in measured.items()
    ]
    print_table([f"{PEOPLE:,} people", "Calls", "Bulk reads", "Bytes", "Time"], rows)
    speedup, reads, tables = (
        everyone.seconds / measured["First load"].seconds,
        measured["No change"].reads,
        -(-PEOPLE // 350),
    )
    print_targets(
        [
            ("First load beside one user per call: at least 50× as fast", f"{speedup:.0f}×", speedup >= 50),
            (f"Reads with no change: {tables}, one per 350 users, and a few", f"{reads:.0f}", reads <= tables + 5),
        ]
    )
