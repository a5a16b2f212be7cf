"""An exec sink: keeps a table of card holders in the SQLite file that its argument names."""

import json
import sqlite3
import sys

database = sqlite3.connect(sys.argv[1])
database.execute("create table if not exists holders (key text primary key, name text, card integer unique)")

for line in sys.stdin.buffer:
    row = json.loads(line)
    if row["_op"] == "delete":
        database.execute("delete from holders where key = :_key", row)
        continue
    try:
        database.execute(
            "insert into holders values (:_key, :name, :card) on conflict (key) do update set name = :name, card = :card",
            row,
        )
    except sqlite3.IntegrityError:
        print(
            json.dumps(
                {
                    "_key": row["_key"],
                    "_reject": "someone else holds this card",
                    "_field": "card",
                }
            )
        )

# Exit code 0 confirms every row that was not rejected, so they must be stored by then.
database.commit()
