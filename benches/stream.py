"""Measures a Kafka stream: the delay from producing an event to its being stored, and the rate through a backlog.

Usage: stream.py BINARY
"""

import random
import statistics
import sys
import time
import uuid
from pathlib import Path

from measure import WORK, Cost, Job, median, print_table, print_targets, progress, run_once
from servers import Topic, broker, controller, door_sink, employee, pipeline, running, wait_until

USERS = 10_000
# Milliseconds per call, and events a second. A change takes three calls, so a slow controller is given fewer.
PACES = ((0, 100), (20, 10))
SECONDS = 20
BACKLOG = 1_000_000
PARTITIONS = 6
ROUNDS = 3


def delays(binary: Path, brokers: str, latency_ms: int, rate: int) -> list[float]:
    """Each event changes another person. The simulator notes when it stores each table, on the producer's clock."""
    topic = Topic(brokers, PARTITIONS)
    topic.fill(map(employee, range(USERS)))
    with (
        controller(binary, latency_ms) as site,
        pipeline(WORK, topic.source(), door_sink([site], fleet=False)) as path,
        running([binary, "run", path, "--quiet"]) as worker,
    ):
        wait_until("the first load", topic.is_committed, worker)
        record_of = {user.get("CUSTOMFIELD5"): user["RECORD_ID"] for user in site.inspect("users")}
        site.take_counters()
        produced, start = {}, time.time()
        for number, key in enumerate(random.Random(4).sample(range(USERS), rate * SECONDS)):
            time.sleep(max(0, start + number / rate - time.time()))
            produced[record_of[f"hq:{key}"]] = time.time()
            topic.send(employee(key, "Changed"))
        wait_until("the last event", topic.is_committed, worker)
        counters = site.take_counters()
    stored = {
        record: at for table, at in zip(counters["tables"], counters["table_times"], strict=True) for record in table
    }
    return [(stored[record] - at) * 1000 for record, at in produced.items()]


def drain(binary: Path, topic: Topic, output: str) -> Cost:
    """A whole run by a new group, from the start of the process to its end."""
    source = topic.source() | {"group": uuid.uuid4().hex}
    with pipeline(WORK, source, {"type": "file", "path": output}) as path:
        cost = run_once(Job([binary, "run", path, "--until-idle"]))
        with path.with_name(output).open("rb") as written:
            if sum(1 for _ in written) < BACKLOG:
                raise SystemExit("the file sink was not given every event")
        return cost


def backlog(binary: Path, brokers: str) -> dict[str, Cost]:
    topic = Topic(brokers, PARTITIONS)
    topic.fill(employee(number % USERS, f"Name{number}") for number in range(BACKLOG))
    consume = f"exec kcat -C -q -b {brokers} -t {topic.name} -o beginning -c {BACKLOG} > /dev/null"
    # noida-db sends a whole backlog in one reply.
    consume += " -X receive.message.max.bytes=300000000"
    # By default kcat waits a second whenever its queue has filled, which would flatter rosterflow.
    eager = f"{consume} -X queued.min.messages={2 * BACKLOG} -X queued.max.messages.kbytes=2000000"
    runs: dict[str, list[Cost]] = {}
    for number in range(ROUNDS):
        progress(f"  backlog, run {number + 1} of {ROUNDS}")
        for name, command in {"kcat": consume, "kcat with an unbounded queue": eager}.items():
            runs.setdefault(name, []).append(run_once(Job(["sh", "-c", command])))
        for name, output in {"rosterflow to JSON lines": "out.jsonl", "rosterflow to CSV": "out.csv"}.items():
            runs.setdefault(name, []).append(drain(binary, topic, output))
    return {name: median(costs) for name, costs in runs.items()}


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    with broker() as brokers:
        percentiles = {}
        for latency_ms, rate in PACES:
            progress(f"  delay with {latency_ms} ms per call")
            measured = delays(binary, brokers, latency_ms, rate)
            percentiles[latency_ms, rate] = (
                statistics.median(measured),
                statistics.quantiles(measured, n=100)[98],
                max(measured),
            )
        costs = backlog(binary, brokers)

    head = [f"Produced to stored, on a controller with {USERS:,} users", "p50", "p99", "Longest"]
    print_table(
        head,
        [
            [f"{rate} events a second, {ms} ms per call", *(f"{at:.1f} ms" for at in row)]
            for (ms, rate), row in percentiles.items()
        ],
    )
    rows = [
        [
            name,
            f"{BACKLOG / cost.seconds:,.0f}",
            f"{cost.seconds:.2f} s",
            f"{cost.cpu_seconds:.2f} s",
            f"{cost.peak_mib:.0f} MiB",
        ]
        for name, cost in costs.items()
    ]
    print_table([f"A backlog of {BACKLOG:,} JSON events", "Events a second", "Time", "CPU", "Peak memory"], rows)
    p50, p99, _ = percentiles[PACES[0]]
    ours = costs["rosterflow to JSON lines"].seconds
    shares = {name: cost.seconds / ours for name, cost in costs.items() if name.startswith("kcat")}
    print_targets(
        [
            ("Delay, p50: under 25 ms", f"{p50:.1f} ms", p50 < 25),
            ("Delay, p99: under 100 ms", f"{p99:.1f} ms", p99 < 100),
            *(
                (f"Backlog: a third of the rate of {name}", f"{share:.2f}", share >= 1 / 3)
                for name, share in shares.items()
            ),
        ]
    )


if __name__ == "__main__":
    main()
