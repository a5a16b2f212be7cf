"""Loads a simulated controller whose every call takes 20 ms, beside submitting one user per call."""

import csv
import hashlib
import http.client
import json
import re
import ssl
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import baseline
from measure import BENCHES, WORK, Job, feed, print_table, print_targets, progress, run_once

PEOPLE = 100_000
# One call each for all of them would take over half an hour, and every call costs the same.
SAMPLE = 1000
OPERATOR = "admin"


@dataclass(frozen=True)
class Traffic:
    calls: float
    reads: float
    megabytes: float
    seconds: float

    def times(self, factor: float) -> "Traffic":
        return Traffic(self.calls * factor, self.reads * factor, self.megabytes * factor, self.seconds * factor)


class Controller:
    """A connection to the simulator, which is trusted by the fingerprint that it printed."""

    def __init__(self, port: int, fingerprint: str) -> None:
        self.port, self.fingerprint, self.cookie = port, fingerprint, ""
        self.connection = self.connect()

    def connect(self) -> http.client.HTTPSConnection:
        certificate = ssl.get_server_certificate(("127.0.0.1", self.port))
        if hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate)).digest() != bytes.fromhex(
            self.fingerprint.replace(":", "")
        ):
            raise SystemExit("something other than the simulator answered")
        context = ssl.create_default_context(cadata=certificate)
        context.check_hostname = False
        return http.client.HTTPSConnection("127.0.0.1", self.port, context=context)

    def request(self, method: str, path: str, body: str | None = None) -> str:
        self.connection.request(method, path, body and body.encode(), {"Cookie": self.cookie})
        reply = self.connection.getresponse()
        self.cookie = reply.getheader("Set-Cookie", self.cookie).split(";")[0]
        return reply.read().decode()

    def command(self, text: str) -> str:
        return self.request("POST", "/PRT_CTRL_DIN_ISAPI.dll", f"Command&{text}").strip()

    def log_in(self) -> None:
        def proof(text: str, number: int) -> str:
            mixed = bytes(byte ^ (number >> 8 * (index % 4)) & 0xFF for index, byte in enumerate(text.encode()))
            return hashlib.sha1(mixed.hex().upper().encode()).hexdigest().upper()

        number = int(self.command("Type=Session&SubType=InitSession"))
        name, password = proof(OPERATOR, number + 1), proof(hashlib.sha1(OPERATOR.encode()).hexdigest(), number)
        self.command(f"Type=Session&SubType=CheckPasswordServer&Name={name}&Password={password}")

    def take_traffic(self, seconds: float) -> Traffic:
        self.connection.close()
        counters = json.loads(self.request("GET", "/_sim/counters"))
        self.request("DELETE", "/_sim/counters")
        if counters["violations"] or counters["lost_in_spans"]:
            raise SystemExit(f"the simulator was mistreated: {counters['violations']}")
        calls, size = counters["calls"], counters["bytes_received"] + counters["bytes_sent"]
        return Traffic(sum(calls.values()), calls.get("read", 0), size / 1e6, seconds)


@contextmanager
def simulator(binary: Path) -> Iterator[Controller]:
    flags = ["--listen", "127.0.0.1:0", "--https", "--latency", "20ms", "--access-levels", "17-47"]
    with subprocess.Popen([binary, "simulate", "protege", *flags], stdout=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            for line in process.stdout or []:
                said += line
                port, fingerprint = re.search(r"127\.0\.0\.1:(\d+)", said), re.search(r"(\w\w:){31}\w\w", said)
                if port and fingerprint:
                    yield Controller(int(port[1]), fingerprint[0])
                    return
            raise SystemExit(f"the simulator did not start: {said}")
        finally:
            process.terminate()


def one_user_table(row: dict[str, str]) -> str:
    day = {name: date.fromisoformat(row[name]) if row[name] else None for name in ("hired", "contract_end")}
    values: dict[str, Any] = row | day | {name: int(row[name]) for name in ("employee_id", "level")}
    values["active"] = row["active"] == "true"
    return str(baseline.box(0xC8, baseline.user(*values.values())).hex().upper())


def one_user_per_call(binary: Path, source: Path) -> Traffic:
    """The least that such a loader can do: it reads nothing and checks nothing. Gives the cost of one user."""
    with source.open(newline="", encoding="utf-8") as file:
        tables = [one_user_table(row) for row in islice(csv.DictReader(file), SAMPLE)]
    with simulator(binary) as controller:
        controller.log_in()
        controller.take_traffic(0)
        start = time.perf_counter()
        for table in tables:
            if (reply := controller.command(f"Type=Submit&SubType=GXT_USERS_BLOB_TBL&{table}")) != "OK":
                raise SystemExit(f"the simulator refused a user: {reply}")
        return controller.take_traffic(time.perf_counter() - start).times(1 / SAMPLE)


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
    with simulator(binary) as target, tempfile.TemporaryDirectory(dir=WORK) as folder:
        sink = (
            f"type: protege\n    endpoint: https://127.0.0.1:{target.port}\n    username: {OPERATOR}\n"
            f'    password: {OPERATOR}\n    tls: {{ fingerprint: "{target.fingerprint}" }}'
        )
        text = (BENCHES / "reference.yaml").read_text().replace("type: parquet", "type: csv")
        pipeline = Path(folder) / "controller.yaml"
        pipeline.write_text(text.replace("type: protege_file\n    path: ${OUT}", sink))
        changed = with_one_percent_changed(source, Path(folder) / "changed.csv")
        for name, people in {"First load": source, "No change": source, "1% changed": changed}.items():
            progress(f"  {name}")
            measured[name] = target.take_traffic(
                run_once(Job([binary, "run", pipeline], None, {"FEED": people})).seconds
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
