"""Measures a fleet: 20 controllers loading beside one, and what each further site costs a stream's worker.

Usage: fleet.py BINARY [SITES...]
"""

import json
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from measure import WORK, Cost, Job, median, print_table, print_targets, progress, run_once
from servers import (
    Controller,
    Postgres,
    Topic,
    broker,
    controller,
    door_sink,
    employee,
    pipeline,
    postgres,
    running,
    wait_until,
)

LATENCY_MS = 20
FLEET = 20
PEOPLE_PER_SITE = (500, 2000, 10_000)
ROUNDS = 7
STREAM_SITES = (20, 200)
STREAM_PEOPLE_PER_SITE = 200
TRICKLE = 1000
IDLE_SECONDS = 10


@contextmanager
def controllers(binary: Path, count: int) -> Iterator[list[Controller]]:
    with ExitStack() as stack:
        yield [stack.enter_context(controller(binary, LATENCY_MS)) for _ in range(count)]


def first_load(binary: Path, sites: int, people_per_site: int, server: Postgres | None) -> Cost:
    state = server.url(server.new_database()) if server else None
    source = {"type": "jsonl", "path": "staff.jsonl"}
    with controllers(binary, sites) as fleet, pipeline(WORK, source, door_sink(fleet, fleet=True), state) as path:
        rows = (json.dumps(employee(key, sites=sites)) + "\n" for key in range(sites * people_per_site))
        path.with_name("staff.jsonl").write_text("".join(rows))
        cost = run_once(Job([binary, "run", path]))
        if any(sum(map(len, site.take_counters()["tables"])) != people_per_site for site in fleet):
            raise SystemExit("a controller was not given its people")
        return cost


def loads(binary: Path, server: Postgres) -> None:
    rows, targets = [], []
    for name, store in {"SQLite": None, "PostgreSQL": server}.items():
        for people in PEOPLE_PER_SITE:
            progress(f"  {people:,} people a site, {name}")
            # In turn, so that a drift in the machine's speed reaches both alike.
            pairs = [[first_load(binary, sites, people, store) for sites in (1, FLEET)] for _ in range(ROUNDS)]
            one, all_sites = map(median, zip(*pairs, strict=True))
            case, ratio = f"{people:,} people a site, {name}", all_sites.seconds / one.seconds
            rows.append([case, f"{one.seconds:.2f} s", f"{all_sites.seconds:.2f} s", f"{all_sites.cpu_seconds:.2f} s"])
            targets.append(
                (f"{FLEET} controllers in at most twice the time of one: {case}", f"{ratio:.2f}×", ratio <= 2)
            )
    print_table(
        [
            f"First load, {LATENCY_MS} ms per call",
            "1 controller",
            f"{FLEET} controllers",
            "Their CPU time in rosterflow",
        ],
        rows,
    )
    print_targets(targets)


def cpu_seconds(pid: int) -> float:
    """Without librdkafka's threads, which spin against noida-db, since it answers an empty fetch at once."""
    threads = [path.read_text().rsplit(")", 1) for path in Path(f"/proc/{pid}/task").glob("*/stat")]
    ticks = sum(int(spent) for name, fields in threads if "(rdk:" not in name for spent in fields.split()[11:13])
    return ticks / os.sysconf("SC_CLK_TCK")


def peak_mib(pid: int) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def stream(binary: Path, sites: int, brokers: str, server: Postgres) -> dict[str, str]:
    """One worker loads every site from a topic, is restarted, idles, and then takes events that are spread thinly."""
    people, database, topic = sites * STREAM_PEOPLE_PER_SITE, server.new_database(), Topic(brokers, 6)
    topic.fill(employee(key, sites=sites) for key in range(people))

    def is_settled() -> bool:
        return topic.is_committed() and server.query("SELECT EXISTS (SELECT FROM rosterflow_queue)", database) == "f"

    with (
        controllers(binary, sites) as fleet,
        pipeline(WORK, topic.source(), door_sink(fleet, fleet=True), server.url(database)) as path,
    ):
        load = run_once(Job([binary, "run", path, "--until-idle"]))
        restart = run_once(Job([binary, "run", path, "--until-idle"]))
        server.query("VACUUM rosterflow_queue", database)
        size = int(server.query("SELECT SUM(pg_total_relation_size(relid)) FROM pg_stat_user_tables", database))
        with running([binary, "run", path, "--quiet"]) as worker:
            time.sleep(2 * restart.seconds)
            before = cpu_seconds(worker.pid)
            time.sleep(IDLE_SECONDS)
            idle = (cpu_seconds(worker.pid) - before) / IDLE_SECONDS
            start, before = time.perf_counter(), cpu_seconds(worker.pid)
            topic.fill(employee(key, "Changed", sites) for key in range(TRICKLE))
            wait_until("the changes", is_settled, worker)
            spread, spread_cpu = time.perf_counter() - start, cpu_seconds(worker.pid) - before
            connections = server.query(f"SELECT COUNT(*) FROM pg_stat_activity WHERE datname = '{database}'")
            return {
                "People": f"{people:,}",
                "First load from the topic": f"{load.seconds:.1f} s",
                "Its rate, events a second": f"{people / load.seconds:,.0f}",
                "Its peak memory": f"{load.peak_mib:.0f} MiB",
                "Reading every site whole, as at each start and refresh": f"{restart.seconds:.1f} s",
                f"{TRICKLE:,} changes spread over all sites": f"{spread:.2f} s",
                "The worker's CPU time for them": f"{spread_cpu:.2f} s",
                "Share of a core while idle": f"{idle:.1%}",
                "Peak memory of a running worker": f"{peak_mib(worker.pid):.0f} MiB",
                "Its open files": str(len(os.listdir(f"/proc/{worker.pid}/fd"))),
                "Its database connections": connections,
                "Database bytes for each person created": f"{size / people:,.0f}",
            }


def main() -> None:
    binary, sizes = Path(sys.argv[1]).resolve(), [int(size) for size in sys.argv[2:]]
    with postgres() as server, broker() as brokers:
        if not sizes:
            loads(binary, server)
        columns = {}
        for sites in sizes or STREAM_SITES:
            progress(f"  a stream to {sites:,} sites")
            columns[f"{sites:,} sites"] = stream(binary, sites, brokers, server)
    rows = [[name, *(column[name] for column in columns.values())] for name in next(iter(columns.values()))]
    print_table([f"One worker on PostgreSQL, {LATENCY_MS} ms per call", *columns], rows)


if __name__ == "__main__":
    main()
