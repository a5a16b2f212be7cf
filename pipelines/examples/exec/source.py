"""An exec source: prints one JSON object for each person. A real one would ask an HR system."""

import json

PEOPLE = [
    {"employee_id": "00417", "name": "Müller, Zoë", "badge": "7-50417"},
    {"employee_id": "00418", "name": "Ng, Bo", "badge": "7-50418"},
    {"employee_id": "00419", "name": "Okafor, Ada", "badge": "lost"},
]

# If this fails part of the way through, the exit code tells rosterflow that the list is not complete.
for person in PEOPLE:
    print(json.dumps(person))
