# mypy: disable-error-code="import-untyped"
"""The feeds of three nights: a first load, no change, and 1% changed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from measure import feed

FIRST_LOAD, NO_CHANGE, SOME_CHANGED = "First load", "No change", "1% changed"


@dataclass(frozen=True)
class Night:
    name: str
    feed: Path
    changed_people: int


def site_name(number: int) -> str:
    return f"site{number}"


def write(table: pa.Table, path: Path) -> Path:
    pyarrow.parquet.write_table(table, path, compression="snappy", row_group_size=131072)
    return path


def nights(people: int, folder: Path, sites: int = 0) -> list[Night]:
    """With `sites`, a column `site` gives each of them an equal run of record IDs."""
    first = feed(people, "parquet")
    table = pyarrow.parquet.read_table(first)
    if sites:
        ids = table["employee_id"].to_numpy()
        names = pa.array([site_name(number) for number in range(sites)])
        table = table.append_column("site", names.take((ids - ids.min()) * sites // people))
        first = write(table, folder / f"sites-{people}.parquet")
    # The feed is shuffled, so every hundredth row is a person at a random record ID.
    moved = np.arange(people) % 100 == 1
    departments = pa.array(np.where(moved, "Moved", table["department"].to_numpy()), pa.string())
    table = table.set_column(table.column_names.index("department"), "department", departments)
    changed = write(table, folder / f"changed-{people}.parquet")
    return [
        Night(FIRST_LOAD, first, people),
        Night(NO_CHANGE, first, 0),
        Night(SOME_CHANGED, changed, int(moved.sum())),
    ]
