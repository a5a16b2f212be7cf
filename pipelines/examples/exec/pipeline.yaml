# Python programs as source, transforms and sink. The second transform needs pyarrow.
# One row is rejected on purpose, so `rosterflow run pipeline.yaml` ends with exit code 3.
version: 2
name: holders
key: employee_id
source:
  type: exec
  command: [python3, source.py]
transforms:
  - exec:
      command: [python3, transform.py]
      columns: { facility: integer, card: integer }
  - exec:
      command: [python3, transform_arrow.py]
      format: arrow
      inputs: [name]
      columns: { display_name: text }
sinks:
  holders:
    type: exec
    command: [python3, sink.py, holders.db]
    fields: { name: display_name, card: card }
