"""Writes messages with confluent-kafka and fastavro, which share no code with rosterflow's decoder."""

import io
import json
import struct
import sys
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Producer

TYPED: dict[str, Any] = {
    "$date": date.fromisoformat,
    "$time": datetime.fromisoformat,
    "$decimal": Decimal,
}


def typed(parts: dict[str, Any]) -> Any:
    """Reads `{"$date": "2024-03-31"}` and the like, so that fastavro chooses their encoding."""
    return next((read(parts[name]) for name, read in TYPED.items() if name in parts), parts)


def encode(part: Any, schemas: list[Any]) -> bytes | None:
    if not isinstance(part, dict):
        return None if part is None else str(part).encode()
    datum = io.BytesIO()
    fastavro.schemaless_writer(datum, schemas[part["id"] - 1], part["datum"])
    return struct.pack(">bI", 0, part["id"]) + datum.getvalue()


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text(), object_hook=typed)
    producer = Producer({"bootstrap.servers": job["brokers"], "enable.idempotence": True})
    for message in job["messages"]:
        key, value = (encode(message[part], job["schemas"]) for part in ("key", "value"))
        producer.produce(job["topic"], key=key, value=value)
    sys.exit(producer.flush(60))


if __name__ == "__main__":
    main()
