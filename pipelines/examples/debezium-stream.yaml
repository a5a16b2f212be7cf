# Debezium's change events from an HR database, to a controller within moments. `run` goes on until it is stopped.
version: 2
name: hq-doors
key: employee_id
timezone: Pacific/Auckland
guard: { max_percent: 10, min_people: 5, window: 1h }
metrics: { listen: 127.0.0.1:9598 }

source:
  type: kafka
  brokers: ${KAFKA_BROKERS}
  topic: hr.public.people
  group: hq-doors
  envelope: debezium  # a delete, or a tombstone, makes a leaver
  dead_letter_topic: hr.public.people.rejected
  columns:  # listed, so that the pipeline does not depend on what the topic holds when it starts
    employee_id: { type: integer }
    first_name: { type: text }
    last_name: { type: text }
    status: { type: text }
    card: { type: integer }
    level: { type: integer }
    hired: { type: date }
    contract_end: { type: date }

sinks:
  doors:
    type: protege
    endpoint: ${WX_ENDPOINT}
    username: ${WX_USERNAME}
    password: ${WX_PASSWORD}
    fields:
      first_name: first_name
      last_name: last_name
      start_date: hired
      expiry_date: contract_end
      disabled: status <> 'Active'
      cards:
        - { facility: 30, number: card }
      access_levels:
        - { level: level }

tests:
  - name: a termination turns the person off
    input: { employee_id: 417, first_name: Zoë, last_name: Müller, status: Terminated, card: 50417, level: 16 }
    expect:
      doors: { disabled: true }
