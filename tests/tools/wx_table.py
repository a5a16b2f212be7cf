#!/usr/bin/env python3
"""A strict Protege WX user-table decoder that shares no code with the product.

    wx_table.py FILE...    each line of FILE is one table in hex; prints a JSON line per user

Exits 1, naming the line and byte offset, on the first table a controller should not be sent.
"""

import json
import re
import struct
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

TAG_TABLE = Path(__file__).with_name("wx_tags.tsv")
MAX_USERS = 350
# The tag table's "inside" column names the scope that each container opens.
OPENS = {
    ("top level", 0xC8): "user table",
    ("user table", 0xC9): "user",
    ("user", 0x00): "access level table",
    ("access level table", 0x01): "access level entry",
    ("user", 0x02): "card table",
    ("card table", 0x03): "card entry",
    ("user", 0x04): "area group table",
    ("area group table", 0x05): "area group entry",
    ("user", 0x10): "credential table",
    ("credential table", 0x11): "credential entry",
}
LISTS = {0x00: "access_levels", 0x02: "cards", 0x04: "area_groups", 0x10: "credentials"}
SIZES = {"Long": 4, "Boolean": 1, "Date/Time": 6}


class Malformed(ValueError):
    """The bytes are not a table that may be submitted."""


def load_tags() -> dict[tuple[str, int], tuple[str, str]]:
    tags = {}
    for row in TAG_TABLE.read_text().splitlines()[1:]:
        name, value, kind, inside = row.split("\t")
        for scope in inside.split(", "):
            entries = [s for s in OPENS.values() if s.endswith("entry")]
            for each in entries if scope == "any entry" else [scope]:
                tags[each, int(value, 16)] = (
                    re.sub(r"^GXF_(USER[A-Z]*_)?", "", name),
                    kind,
                )
    return tags


TAGS = load_tags()


def elements(data: bytes, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yields (tag, value start, value end) for the elements that fill data[start:end]."""
    while start < end:
        if end - start < 8:
            raise Malformed(f"offset {start}: truncated header")
        tag, length = struct.unpack_from("<II", data, start)
        if length < 8 or start + length > end:
            raise Malformed(f"offset {start}: length {length} does not fit its container")
        yield tag, start + 8, start + length
        start += length


def scalar(kind: str, raw: bytes, offset: int) -> int | bool | str | None:
    if kind in SIZES and len(raw) != SIZES[kind]:
        raise Malformed(f"offset {offset}: a {kind} of {len(raw)} bytes")
    if kind == "Long":
        return int.from_bytes(raw, "little")
    if kind == "Boolean":
        if raw[0] > 1:
            raise Malformed(f"offset {offset}: Boolean {raw[0]}")
        return bool(raw[0])
    if kind == "Date/Time":
        return None if raw[0] == 0xFF else "{}-{:02}-{:02}T{:02}:{:02}:{:02}".format(2000 + raw[0], *raw[1:])
    if kind == "String":
        if len(raw) != 4 + 2 * int.from_bytes(raw[:4], "little"):
            raise Malformed(f"offset {offset}: character count disagrees with length")
        try:
            return raw[4:].decode("utf-16-le")
        except UnicodeDecodeError:
            raise Malformed(f"offset {offset}: split surrogate pair") from None
    return raw.hex()


def children(data: bytes, start: int, end: int, scope: str) -> Iterator[tuple[int, int, str]]:
    for tag, a, b in elements(data, start, end):
        if (scope, tag) not in OPENS:
            raise Malformed(f"offset {a - 8}: tag {tag:#x} inside a {scope}")
        yield a, b, OPENS[scope, tag]


def record(data: bytes, start: int, end: int, scope: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    value: Any
    for tag, a, b in elements(data, start, end):
        if (scope, tag) in OPENS:
            name, value = (
                LISTS[tag],
                [record(data, *c) for c in children(data, a, b, OPENS[scope, tag])],
            )
        else:
            name, kind = TAGS.get((scope, tag), (f"{tag:#x}", "unknown"))
            value = scalar(kind, data[a:b], a - 8)
        if name in fields:
            raise Malformed(f"offset {a - 8}: {name} appears twice")
        fields[name] = value
    return fields


def split(data: bytes) -> list[tuple[dict[str, Any], bytes]]:
    """Every user of one table, decoded and as raw bytes."""
    tables = list(children(data, 0, len(data), "top level"))
    if len(tables) != 1:
        raise Malformed(f"{len(tables)} tables, expected one")
    users = [(record(data, a, b, s), data[a - 8 : b]) for a, b, s in children(data, *tables[0])]
    ids: list[Any] = [user.get("RECORD_ID") for user, _ in users]
    if not 1 <= len(ids) <= MAX_USERS:
        raise Malformed(f"{len(ids)} users")
    if None in ids or any(a >= b for a, b in pairwise(ids)):
        raise Malformed("record IDs are missing or do not ascend")
    return users


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for path in sys.argv[1:]:
        with open(path) as lines:
            for number, line in enumerate(lines, 1):
                try:
                    for user, _ in split(bytes.fromhex(line.strip())):
                        print(json.dumps(user, ensure_ascii=False))
                except ValueError as error:
                    sys.exit(f"{path}:{number}: {error}")


if __name__ == "__main__":
    main()
