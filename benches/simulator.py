"""A simulated controller over HTTPS, and the reference pipeline pointed at it."""

import hashlib
import http.client
import json
import os
import re
import ssl
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from measure import BENCHES

OPERATOR = "admin"


class Controller:
    """A connection to the simulator, which is trusted by the fingerprint that it printed."""

    def __init__(self, port: int, fingerprint: str, pid: int) -> None:
        self.port, self.fingerprint, self.pid, self.cookie = port, fingerprint, pid, ""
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

    def take_counters(self) -> Any:
        self.connection.close()
        counters = json.loads(self.request("DELETE", "/_sim/counters"))
        if counters["violations"] or counters["lost_in_spans"]:
            raise SystemExit(f"the simulator was mistreated: {counters['violations']}")
        return counters

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def sink_keys(self) -> dict[str, Any]:
        return {"endpoint": f"https://127.0.0.1:{self.port}", "tls": {"fingerprint": self.fingerprint}}


@contextmanager
def simulator(binary: Path, latency_ms: int = 0, huge_pages: bool = True) -> Iterator[Controller]:
    flags = ["--listen", "127.0.0.1:0", "--https", "--latency", f"{latency_ms}ms", "--access-levels", "17-47"]
    variables = os.environ | ({} if huge_pages else {"MIMALLOC_ALLOW_THP": "0"})
    command: list[str | Path] = [binary, "simulate", "protege", "--quiet", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            said = ""
            for line in process.stdout or []:
                said += line
                port, fingerprint = re.search(r"127\.0\.0\.1:(\d+)", said), re.search(r"(\w\w:){31}\w\w", said)
                if port and fingerprint:
                    yield Controller(int(port[1]), fingerprint[0], process.pid)
                    return
            raise SystemExit(f"the simulator did not start: {said}")
        finally:
            process.terminate()


def reference_pipeline(sink_keys: Mapping[str, Any]) -> str:
    """The text of reference.yaml, with a `protege` sink in place of its file."""
    keys = {"type": "protege", "username": OPERATOR, "password": OPERATOR, **sink_keys}
    sink = "\n    ".join(f"{key}: {json.dumps(value)}" for key, value in keys.items())
    return (BENCHES / "reference.yaml").read_text().replace("type: protege_file\n    path: ${OUT}", sink)
