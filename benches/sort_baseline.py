# mypy: disable-error-code="import-untyped, import-not-found"
"""Baselines that only read a feed, sort it and write it out.

sort_baseline.py duckdb FEED.csv OUT            as `baseline.py duckdb`, but from CSV
sort_baseline.py datafusion FEED.parquet OUT    DataFusion's spilling sort in 256 MiB, to an Arrow stream
"""

import sys


def duck(feed: str, out: str) -> None:
    import duckdb

    duckdb.read_csv(feed).order("employee_id").write_csv(out)


def fusion(feed: str, out: str) -> None:
    import datafusion
    import pyarrow

    runtime = datafusion.RuntimeEnvBuilder().with_disk_manager_specified(".").with_fair_spill_pool(256 << 20)
    context = datafusion.SessionContext(datafusion.SessionConfig(), runtime)
    rows = context.read_parquet(feed).sort("employee_id")
    with pyarrow.ipc.new_stream(out, rows.schema()) as writer:
        for batch in rows.execute_stream():
            writer.write_batch(batch.to_pyarrow())


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    {"duckdb": duck, "datafusion": fusion}[sys.argv[1]](*sys.argv[2:])
