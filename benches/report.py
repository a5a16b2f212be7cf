"""Measures rosterflow beside its baselines, and prints Markdown. Start it through benches/run."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from controller import controller
from live import live, live_fleet, live_scale
from measure import BENCHES, CARGO, ROOT, TARGET, WORK, print_table, print_targets, progress
from workload import million, scale, startup


def kernel_rates() -> dict[str, float]:
    """Runs criterion, and gives each benchmark's bytes or people per second."""
    command = [CARGO, "bench", "-p", "rosterflow-benches", "--bench", "kernels"]
    said = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    rates = {}
    for name in re.findall(r"^(\w+/\w+)\s+time:", said, re.MULTILINE):
        results = TARGET / "criterion" / name / "new"
        (amount,) = json.loads((results / "benchmark.json").read_text())["throughput"].values()
        rates[name] = amount / json.loads((results / "estimates.json").read_text())["median"]["point_estimate"] * 1e9
    return rates


def kernels(_binary: Path) -> None:
    """Kernels"""
    rates = kernel_rates()
    sets = [name.removeprefix("hex/") for name in rates if name.startswith("hex/")]
    groups = {
        "encode": "Columnar encoder, with fetching shuffled rows and hex",
        "hex": "Hex",
        "widen": "ASCII to UTF-16",
    }
    rows = [
        [title, *(f"{rates[f'{group}/{name}'] / 1e9:.1f} GB/s" for name in sets)] for group, title in groups.items()
    ]
    print_table(["Output on one core", *sets], rows)
    scalar, best = rates["encode/scalar"], rates[f"encode/{sets[-1]}"]
    others = [
        ["Scalar reference encoder, with hex", f"{scalar / 1e9:.2f} GB/s"],
        ["Validating tables", f"{rates['people/validate'] / 1e6:.0f} million users/s"],
        ["Finding duplicates and sorting", f"{rates['people/stage'] / 1e6:.0f} million people/s"],
    ]
    print_table(["", "Rate"], others)
    figure = f"{best / 1e9:.1f} GB/s, {best / scalar:.1f}×"
    print_targets([("Encoder: 3 GB/s, or 3× the scalar reference", figure, best >= 3e9 or best >= 3 * scalar)])


def stream(binary: Path) -> None:
    """A Kafka stream"""
    subprocess.run([sys.executable, BENCHES / "stream.py", binary], check=True)


def fleet(binary: Path) -> None:
    """A fleet"""
    subprocess.run([sys.executable, BENCHES / "fleet.py", binary], check=True)


SECTIONS: dict[str, Callable[..., None]] = {
    section.__name__: section
    for section in (live, live_scale, live_fleet, million, scale, kernels, controller, startup, stream, fleet)
}
COMPARED_WITH_RELEASE = (live, million)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB, "
        f"Linux {platform.release().split('-')[0]}; Python {platform.python_version()}, DuckDB {version('duckdb')}, "
        f"DataFusion {version('datafusion')}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all")
    parser.add_argument("--binary", type=Path, help="measure this binary instead of building one")
    parser.add_argument(
        "--released", type=Path, metavar="BINARY", help="compare `live` and `million` with this release"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")
    released = arguments.released and arguments.released.resolve()
    if released and not released.is_file():
        parser.error(f"there is no file {released}")
    if not arguments.binary:
        subprocess.run([CARGO, "build", "--release", "-p", "rosterflow"], cwd=ROOT, check=True)
    binary = (arguments.binary or TARGET / "release/rosterflow").resolve()
    WORK.mkdir(parents=True, exist_ok=True)
    print(describe_machine(), end="\n\n")
    for name in arguments.sections or SECTIONS:
        progress(f"measuring: {name}")
        print(f"## {SECTIONS[name].__doc__}\n", flush=True)
        if SECTIONS[name] in COMPARED_WITH_RELEASE:
            SECTIONS[name](binary, released)
        else:
            SECTIONS[name](binary)


if __name__ == "__main__":
    main()
