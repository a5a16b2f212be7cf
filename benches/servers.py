"""Starts what the stream and fleet benchmarks run against, on loopback and for the length of a `with`."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sysconfig
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic  # type: ignore[attr-defined, unused-ignore]

PATIENCE_SECONDS = 600
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_until(what: str, condition: Callable[[], object], *needed: subprocess.Popen[str]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline or any(process.poll() is not None for process in needed):
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.05)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command: Sequence[str | Path], **options: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, text=True, **{"stdout": subprocess.DEVNULL, **options}) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


class Topic:
    """A new topic, whose name serves as the name of its consumer group too."""

    def __init__(self, brokers: str, partitions: int) -> None:
        self.brokers, self.partitions, self.name = brokers, partitions, f"rosterflow-bench-{uuid.uuid4().hex[:12]}"
        settings: dict[str, Any] = {"bootstrap.servers": brokers, "log_level": 2}
        admin = AdminClient(settings)
        admin.create_topics([NewTopic(self.name, partitions, 1)])[self.name].result()
        self.producer = Producer(settings | {"linger.ms": 1})
        self.onlooker = Consumer(settings | {"group.id": self.name, "enable.auto.commit": False})
        self.messages = 0

    def source(self) -> dict[str, Any]:
        return {"type": "kafka", "brokers": self.brokers, "topic": self.name, "group": self.name}

    def send(self, row: dict[str, Any]) -> None:
        self.producer.produce(self.name, json.dumps(row, separators=(",", ":")).encode(), str(row["id"]).encode())
        self.messages += 1
        if self.messages % 20_000 == 0:
            self.producer.flush()

    def fill(self, rows: Iterable[dict[str, Any]]) -> None:
        for row in rows:
            self.send(row)
        self.producer.flush()

    def is_committed(self) -> bool:
        partitions = [TopicPartition(self.name, number) for number in range(self.partitions)]
        return sum(max(at.offset, 0) for at in self.onlooker.committed(partitions)) == self.messages


@contextmanager
def broker() -> Iterator[str]:
    """The cluster that KAFKA_BROKERS names, or else noida-db."""
    if given := os.environ.get("KAFKA_BROKERS"):
        yield given
        return
    program, port = Path(sysconfig.get_path("platlib")) / "noida_db/noida-db", free_port()
    program.chmod(0o755)
    with tempfile.TemporaryDirectory() as data:
        flags = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", str(port), "--data-dir", data]
        with running([program, "start", *flags], stderr=subprocess.DEVNULL) as process:
            wait_until("the broker", lambda: is_listening(port), process)
            yield f"127.0.0.1:{port}"


@dataclass(frozen=True)
class Postgres:
    port: int

    def url(self, database: str = "postgres") -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def query(self, sql: str, database: str = "postgres") -> str:
        return subprocess.check_output(["psql", "-XAtq", "-d", self.url(database), "-c", sql], text=True).strip()

    def new_database(self) -> str:
        name = f"bench_{uuid.uuid4().hex[:12]}"
        self.query(f"CREATE DATABASE {name}")
        return name


@contextmanager
def postgres() -> Iterator[Postgres]:
    """A server with its default settings, so every commit is synced to the disk."""
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=Path("initdb"))
    programs, port = initdb.parent, free_port()
    with tempfile.TemporaryDirectory(dir="/var/tmp") as data:
        options: dict[str, Any] = {"cwd": data, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:
            shutil.chown(data, "postgres")
            options["user"] = "postgres"
        subprocess.run(
            [programs / "initdb", "-A", "trust", "-U", "postgres", "-EUTF8", "-N", data], check=True, **options
        )
        with running(
            [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-k", "", "-p", str(port)], **options
        ) as server:
            ready: list[str | Path] = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_until("PostgreSQL", lambda: subprocess.call(ready) == 0, server)
            yield Postgres(port)


@dataclass(frozen=True)
class Controller:
    endpoint: str

    def inspect(self, page: str, method: str = "GET") -> Any:
        with DIRECT.open(urllib.request.Request(f"{self.endpoint}/_sim/{page}", method=method)) as reply:
            return json.load(reply)

    def take_counters(self) -> Any:
        counters = self.inspect("counters", "DELETE")
        if counters["violations"] or counters["lost_in_spans"]:
            raise SystemExit(f"the simulator was mistreated: {counters['violations']}")
        return counters


@contextmanager
def controller(binary: Path, latency_ms: int) -> Iterator[Controller]:
    flags = ["--listen", "127.0.0.1:0", "--latency", f"{latency_ms}ms", "--quiet"]
    # Real controllers use none of this machine's time, and each simulator would spend much of its own clearing huge pages.
    environment = os.environ | {"MIMALLOC_ALLOW_THP": "0"}
    with running([binary, "simulate", "protege", *flags], stdout=subprocess.PIPE, env=environment) as process:
        found = re.search(r"http://\S+", process.stdout.readline() if process.stdout else "")
        if not found:
            raise SystemExit("the simulator did not start")
        yield Controller(found[0])


def employee(key: int, last_name: str = "Müller", sites: int = 1) -> dict[str, Any]:
    return {
        "id": key,
        "first_name": f"First{key}",
        "last_name": last_name,
        "active": True,
        "card": 10_000 + key,
        "level": 16,
        "hired": "2020-03-02",
        "site": f"site{key % sites}",
    }


def door_sink(controllers: Sequence[Controller], fleet: bool) -> dict[str, Any]:
    fields = {
        "first_name": "first_name",
        "last_name": "last_name",
        "start_date": "hired",
        "disabled": "not active",
        "cards": [{"facility": "7", "number": "card"}],
        "access_levels": [{"level": "level"}],
    }
    sites = {f"site{number}": {"endpoint": site.endpoint} for number, site in enumerate(controllers)}
    place: dict[str, Any] = {"sites": sites, "route": "site"} if fleet else sites["site0"]
    return {"type": "protege", "username": "admin", "password": "admin", "fields": fields} | place


@contextmanager
def pipeline(parent: Path, source: dict[str, Any], sink: dict[str, Any], state: str | None = None) -> Iterator[Path]:
    """A pipeline file in a new folder. By default its state is a SQLite file there."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        path = Path(folder) / "pipeline.yaml"
        keys = {"name": "hq", "key": "id", "source": source, "sinks": {"out": sink}, "state": state or "state.db"}
        path.write_text(json.dumps(keys))
        yield path
