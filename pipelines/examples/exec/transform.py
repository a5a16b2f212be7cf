"""An exec transform: answers each row with one line, here splitting a badge into facility and card."""

import json
import sys

for line in sys.stdin.buffer:
    row = json.loads(line)
    facility, _, card = (row.get("badge") or "").partition("-")
    if facility.isdecimal() and card.isdecimal():
        row.update(facility=int(facility), card=int(card))
    elif row.get("badge"):
        row.update(_reject="a badge is written like 7-50417", _field="badge")
    print(json.dumps(row))
