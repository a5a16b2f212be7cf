"""The reference workload as whole processes: a million people, ten million, and starting up."""

import os
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from measure import (
    BENCHES,
    WORK,
    Cost,
    Job,
    as_released,
    at_most,
    feed,
    medians,
    print_table,
    print_targets,
    progress,
    run_once,
)

MILLION = 1_000_000
RELEASE = "The release, from Parquet"


def memory_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rosterflow-bench-", dir="/dev/shm")


def rosterflow(binary: Path, source: Path, out: Path, memory_limit: str = "", folder: Path = WORK) -> Job:
    """The reference pipeline, copied so that its state and spill stay out of the source tree."""
    folder.mkdir(exist_ok=True)
    pipeline = folder / f"reference{source.suffix}{memory_limit}.yaml"
    text = (BENCHES / "reference.yaml").read_text().replace("type: parquet", f"type: {source.suffix[1:]}")
    text = text if folder == WORK else as_released(text)
    pipeline.write_text(text + (f"memory_limit: {memory_limit}\n" if memory_limit else ""))
    return Job([binary, "run", pipeline], out, {"FEED": source, "OUT": out})


def baseline(script: str, mode: str, source: Path, out: Path) -> Job:
    return Job([sys.executable, BENCHES / script, mode, source, out], out)


def dd(size: int, out: Path) -> Job:
    return Job(["dd", "if=/dev/zero", f"of={out}", "bs=1M", f"count={size >> 20}"], out)


def print_costs(costs: Mapping[str, Cost]) -> None:
    rows = [
        [
            name,
            f"{c.seconds:.2f} s",
            f"{c.cpu_seconds:.2f} s",
            f"{c.peak_mib:.0f} MiB",
            f"{c.output_bytes / 1e6:,.0f} MB",
        ]
        for name, c in costs.items()
    ]
    print_table(["", "Time", "CPU time", "Peak memory", "Output"], rows)


def million(binary: Path, released: Path | None) -> None:
    """One million people"""
    parquet, csv = feed(MILLION, "parquet"), feed(MILLION, "csv")
    with memory_folder() as folder:
        out = Path(folder) / "out"
        size = run_once(rosterflow(binary, parquet, out)).output_bytes
        jobs = {
            "rosterflow, from Parquet": rosterflow(binary, parquet, out),
            "DuckDB only sorting, from Parquet": baseline("baseline.py", "duckdb", parquet, out),
            "rosterflow, from CSV": rosterflow(binary, csv, out),
            "DuckDB only sorting, from CSV": baseline("sort_baseline.py", "duckdb", csv, out),
            "dd writing as many bytes": dd(size, out),
        }
        if released:
            # With a state file of its own, since the current binary may have upgraded the other.
            jobs[RELEASE] = rosterflow(released, parquet, out, folder=WORK / "released")
        costs = medians(jobs, 9)
        costs |= medians({"Python script, from Parquet": baseline("baseline.py", "script", parquet, out)}, 3)
    ours, duck, ours_csv, duck_csv, *_, script = costs.values()
    print_costs(costs)
    speedup = script.seconds / ours.seconds
    targets = [
        at_most("Time beside DuckDB's", ours.seconds / duck.seconds, 1),
        at_most("Memory beside DuckDB's", ours.peak_mib / duck.peak_mib, 1),
        at_most("Time beside DuckDB's, from CSV", ours_csv.seconds / duck_csv.seconds, 1.5),
        ("Speed beside the script's: at least 10×", f"{speedup:.1f}×", speedup >= 10),
    ]
    if released:
        targets.append(at_most("Time beside the release's", ours.seconds / costs[RELEASE].seconds, 1))
    print_targets(targets)


def scale(binary: Path) -> None:
    """Ten million people"""
    small, large = feed(MILLION, "parquet"), feed(10 * MILLION, "parquet")
    with memory_folder() as folder:
        out = Path(folder) / "out"
        # Also a warm-up: in a virtual machine, memory is slow to fill if the host has not had to supply it lately.
        size = run_once(rosterflow(binary, large, out)).output_bytes
        jobs = {
            "1,000,000 people, between the larger runs": rosterflow(binary, small, out),
            "10,000,000 people": rosterflow(binary, large, out),
            "10,000,000 people, `memory_limit: 256MiB`": rosterflow(binary, large, out, "256MiB"),
            "dd writing as many bytes": dd(size, out),
        }
        costs = medians(jobs, 3)
        # With no file to fill, what the host charges for fresh memory drops out.
        discarded = {
            "1,000,000 people, output discarded": rosterflow(binary, small, Path(os.devnull)),
            "10,000,000 people, with the limit, output discarded": rosterflow(
                binary, large, Path(os.devnull), "256MiB"
            ),
        }
        costs |= medians({name: replace(job, output=None) for name, job in discarded.items()}, 3)
        try:
            costs["DataFusion only sorting them in 256 MiB"] = run_once(
                baseline("sort_baseline.py", "datafusion", large, out)
            )
        except SystemExit as failure:
            # It sometimes runs out of memory instead of spilling.
            progress(f"  DataFusion did not finish: {str(failure).strip().splitlines()[-1]}")
    one, ten, limited, _, one_discarded, ten_discarded, *_ = costs.values()
    print_costs(costs)
    print_targets(
        [
            at_most("Time beside one million's", ten.seconds / one.seconds, 12),
            at_most("The same with the limit", limited.seconds / one.seconds, 12),
            at_most("The same with the output discarded", ten_discarded.seconds / one_discarded.seconds, 12),
            ("Memory with the limit: under 400 MiB", f"{limited.peak_mib:.0f} MiB", limited.peak_mib < 400),
        ]
    )


def startup(binary: Path) -> None:
    """Starting up"""
    variables = {"FEED": feed(MILLION, "parquet"), "OUT": WORK / "unused"}
    jobs = {
        "`--version`": Job([binary, "--version"]),
        "`check --offline`": Job([binary, "check", "--offline", BENCHES / "reference.yaml"], None, variables),
    }
    costs = medians(jobs, 21).items()
    print_targets([(f"{name}: within 50 ms", f"{c.seconds * 1000:.1f} ms", c.seconds <= 0.05) for name, c in costs])
