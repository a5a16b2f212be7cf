"""Makes the folder `fixtures` with a released binary: its stores, its controllers' tables, a plan, and what it printed.

usage: .tools/venv/bin/python tests/compat/make_fixtures.py RELEASED_BINARY

Each pipeline has a past, which the stores hold, and a next run, of which only the result is kept.
"""

import csv
import hashlib
import io
import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

from confluent_kafka import Producer

HERE = Path(__file__).resolve().parent
# Below the range from which Linux picks free ports.
PORT = 17056
TABLE_TAG = 0xC8
FIRST_EVENT_TIME = 1_700_000_000_000
EXPLAINED = ["2", "3"]


def person(key, **changes):
    row = {"id": key, "first_name": f"First{key}", "last_name": f"Last{key}", "pin": str(77_190_000 + key)}
    row |= {"status": "Active", "contract_end": "2098-06-30", "card": 10_000 + key, "level": 16}
    return row | {"site": "north" if key % 2 else "south"} | changes


def people(keys):
    return [person(key) for key in keys]


def edited(rows, changes):
    """The rows with changes by key, where None removes one."""
    return [row | changes.get(row["id"], {}) for row in rows if changes.get(row["id"], {}) is not None]


def events(*rows):
    """Keys and values, where a bare key is a tombstone."""
    return [(row, None) if isinstance(row, int) else (row["id"], row) for row in rows]


DAY_1 = people(range(1, 9))
DAY_2 = [
    *edited(DAY_1, {2: {"last_name": "Māhoe"}, 3: None, 4: {"pin": "00771904", "level": 15}, 5: {"status": "Leave"}}),
    person(9),
]
MISTAKE = edited(DAY_2, {1: {"card": 99_999}, 6: None})
# More joiners than one table holds. One in their midst takes the card of 6, who leaves with 7.
INTAKE = [
    *edited(DAY_2, {1: {"last_name": "Renamed"}, 6: None, 7: None, 8: {"pin": "77198888", "level": 15}}),
    *edited(people(range(100, 460)), {280: {"card": 10_006}}),
]
HIDDEN_2 = edited(DAY_1[:4], {2: {"pin": "00771902"}, 3: None})


class Controller:
    """The released simulator, at an address that the tests use again."""

    def __init__(self, binary, host, flags):
        self.host, self.address = host, f"{host}:{PORT}"
        self.command = [binary, "simulate", "protege", "--quiet", "--listen", self.address, *flags]

    def start(self, *flags):
        self.process = subprocess.Popen([*self.command, *flags], stdout=subprocess.PIPE, text=True)
        if self.address not in self.process.stdout.readline():
            sys.exit(f"cannot serve {self.address}; are the tests running?")

    def stop(self):
        self.process.terminate()
        self.process.communicate()

    def users(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.address}/_sim/raw") as reply:
            return {int(record): bytes.fromhex(user) for record, user in json.load(reply).items()}

    def tables(self):
        """A table for each user, as `simulate protege --users` and `protege decode` read them."""
        tables = (struct.pack("<II", TABLE_TAG, 8 + len(user)) + user for user in self.users().values())
        return "".join(table.hex().upper() + "\n" for table in tables)

    @contextmanager
    def down(self):
        with tempfile.NamedTemporaryFile("w") as tables, socket.socket() as reserved:
            tables.write(self.tables())
            tables.flush()
            self.stop()
            # Bound and not listening, it refuses connections and keeps the address from a test.
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind((self.host, PORT))
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
            yield
            reserved.close()
            self.start("--users", tables.name)


class Pipeline:
    """One pipeline file and its controllers. What the tests need of it goes to `files`."""

    def __init__(self, world, name, sites=("main",), flags=()):
        self.world, self.name, self.runs, self.offset = world, name, 0, 0
        self.sites = {site: world.controller(flags) for site in sites}
        self.files = {}
        shutil.copy(HERE / "pipelines" / f"{name}.yaml", world.folder)
        self.keep_tables()

    def command(self, name, *args, code=0):
        env = {site.upper(): f"http://{controller.address}" for site, controller in self.sites.items()}
        words = [self.world.binary, name, f"{self.name}.yaml", "--json", *args]
        env |= self.world.env
        done = subprocess.run(words, check=False, cwd=self.world.folder, env=env, capture_output=True, text=True)
        if done.returncode != code:
            sys.exit(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return json.loads(done.stdout)

    def keep_tables(self, sites=None):
        for site in sites or self.sites:
            self.files[f"{site}-{self.runs}.hex"] = self.sites[site].tables()

    def keep_next(self):
        """Digests only, since the tables of the plan's joiners would outweigh all the other fixtures."""
        for site, controller in self.sites.items():
            digests = ((record, hashlib.sha256(user).hexdigest()[:12]) for record, user in controller.users().items())
            self.files[f"{site}-next.txt"] = "".join(f"{record} {digest}\n" for record, digest in digests)

    def feed(self, rows, name="feed.csv"):
        text = io.StringIO()
        writer = csv.DictWriter(text, [column for column in rows[0] if column != "site"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
        self.files[name] = text.getvalue().replace("\r\n", "\n")
        (self.world.folder / "feed.csv").write_text(self.files[name], "utf-8")

    def produce(self, messages, name="events.jsonl"):
        for key, value in messages:
            time = FIRST_EVENT_TIME + self.offset
            self.offset += 1
            self.world.producer.produce(self.name, value and json.dumps(value), str(key), partition=0, timestamp=time)
            line = json.dumps({"key": str(key), "timestamp": time, "value": value})
            self.files[name] = self.files.get(name, "") + line + "\n"
        if self.world.producer.flush(60):
            sys.exit("the broker does not confirm messages")

    def write(self, *words, code=0, sites=None):
        self.command(*words, code=code)
        self.runs += 1
        self.keep_tables(sites)

    def load(self, rows):
        self.feed(rows)
        self.write("run")

    def follow(self, messages, **options):
        self.produce(messages)
        self.write("run", "--until-idle", **options)

    def printed(self):
        return {
            "addresses": {site: controller.address for site, controller in self.sites.items()},
            "history": self.command("history"),
            "explain": {key: self.command("explain", key)["history"] for key in EXPLAINED},
        }


class World:
    """A folder, a store and a broker. Each store has addresses of its own, so that their tests do not wait."""

    def __init__(self, stack, binary, network, state):
        self.stack, self.binary, self.hosts = stack, binary, (f"{network}.{host}" for host in range(1, 255))
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.producer = Producer({"test.mock.num.brokers": 1, "log_level": 3})
        (broker,) = self.producer.list_topics(timeout=60).brokers.values()
        self.env = {"STATE": state, "BROKERS": f"{broker.host}:{broker.port}"}

    def controller(self, flags):
        controller = Controller(self.binary, next(self.hosts), flags)
        controller.start("--strangers", "1001,1004")
        self.stack.callback(controller.stop)
        return controller


def play(world, keep_store):
    """Returns the files that are the same for every store, and what the release printed about this one."""
    nightly = Pipeline(world, "nightly")
    for rows in (DAY_1, DAY_2, MISTAKE):
        nightly.load(rows)
    nightly.write("undo", "--yes")
    nightly.feed(DAY_2)

    stream = Pipeline(world, "stream")
    stream.follow(events(*DAY_1[:5]))
    stream.follow(events({"id": 2, "last_name": "Māhoe"}, 3, person(4, pin="00771904"), person(6)))

    fleet = Pipeline(world, "fleet", sites=("north", "south"))
    fleet.follow(events(*DAY_1[:6]))
    with fleet.sites["south"].down():
        missed = events(person(2, site="north"), person(3, site="south"), {"id": 4, "site": "south", "pin": "00771904"})
        fleet.follow([*missed, *events(6, person(7), person(8))], code=1, sites=["north"])
    fleet.keep_tables()

    hidden = Pipeline(world, "hidden", flags=("--pins", "masked"))
    for rows in (DAY_1[:4], HIDDEN_2):
        hidden.load(rows)

    pipelines = [nightly, stream, fleet, hidden]
    printed = {pipeline.name: pipeline.printed() for pipeline in pipelines}
    nightly.feed(INTAKE, "next.csv")
    nightly.command("plan", "--out", "nightly.plan")
    keep_store()

    nightly.command("run", "--plan", "nightly.plan")
    stream.produce(events({"id": 1, "level": 15}, person(3), 5), "next.jsonl")
    stream.command("run", "--until-idle")
    fleet.command("run", "--until-idle")
    hidden.feed([*edited(HIDDEN_2, {1: {"pin": "00771901"}}), person(3)], "next.csv")
    hidden.command("run")
    for pipeline in pipelines:
        pipeline.keep_next()
    return {f"{each.name}/{name}": text for each in pipelines for name, text in each.files.items()}, printed


def start_postgres(stack):
    """Returns the server's URL, and a function that dumps it."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=Path())
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    options = {"cwd": folder, "text": True}
    if os.geteuid() == 0:
        # The server refuses to run as root.
        shutil.chown(folder, "postgres")
        options["user"] = "postgres"
    subprocess.check_output([programs / "initdb", "-A", "trust", "-U", "postgres", "-E", "UTF8", "-N", "db"], **options)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    words = [programs / "postgres", "-D", "db", "-h", "127.0.0.1", "-k", "", "-p", str(port)]
    server = stack.enter_context(subprocess.Popen(words, stderr=subprocess.PIPE, **options))
    stack.callback(server.send_signal, signal.SIGINT)
    if not any("ready to accept connections" in line for line in server.stderr):
        sys.exit("PostgreSQL did not start")
    url = f"postgres://postgres@127.0.0.1:{port}/postgres"

    def dump():
        lines = subprocess.check_output([programs / "pg_dump", "--inserts", "--no-owner", url], **options).split("\n")
        # Without psql's own commands, it loads as one string of SQL.
        return "".join(line + "\n" for line in lines if line and not line.startswith(("--", "\\")))

    return url, dump


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    binary, made = str(Path(sys.argv[1]).resolve()), {}

    with ExitStack() as stack:
        world = World(stack, binary, "127.70.1", "state.db")

        def keep_sqlite():
            if any(log.stat().st_size for log in world.folder.glob("state.db-wal")):
                sys.exit("SQLite has not folded its log into the file")
            made.update({name: (world.folder / name).read_bytes() for name in ("state.db", "nightly.plan")})

        files, on_sqlite = play(world, keep_sqlite)
    with ExitStack() as stack:
        url, dump = start_postgres(stack)
        world = World(stack, binary, "127.70.2", url)
        again, on_postgres = play(world, lambda: made.update({"state.sql": dump().encode()}))
    if differing := [name for name in files if files[name] != again[name]]:
        sys.exit(f"the two stores led to different {differing}")

    for name, printed in (("sqlite.json", on_sqlite), ("postgres.json", on_postgres)):
        files[name] = json.dumps(printed, indent=1, ensure_ascii=False) + "\n"
    made |= {name: text.encode() for name, text in files.items()}
    shutil.rmtree(HERE / "fixtures", ignore_errors=True)
    for name, content in made.items():
        path = HERE / "fixtures" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


if __name__ == "__main__":
    main()
