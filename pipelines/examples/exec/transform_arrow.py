"""An exec transform on Arrow batches: makes "Zoë Müller" of "Müller, Zoë". It needs pyarrow."""

import sys

import pyarrow as pa  # type: ignore[import-untyped]

ANSWER = pa.schema([("display_name", pa.string())])

with (
    pa.ipc.open_stream(sys.stdin.buffer) as batches,
    pa.ipc.new_stream(sys.stdout.buffer, ANSWER) as answers,
):
    for batch in batches:
        names = [name and " ".join(reversed(name.split(", "))) for name in batch["name"].to_pylist()]
        answers.write_batch(pa.record_batch([names], schema=ANSWER))
