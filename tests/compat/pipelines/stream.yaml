name: stream
key: id
state: ${STATE}
retention: 36500d
leavers: delete
source:
  type: kafka
  brokers: ${BROKERS}
  topic: stream
  columns: { id: integer, last_name: text, pin: text, status: text, card: integer, level: integer, site: text }
sinks:
  doors:
    type: protege
    endpoint: ${MAIN}
    username: admin
    password: admin
    fields:
      last_name: last_name
      pin: pin
      disabled: status <> 'Active'
      cards: [{ facility: "7", number: card }]
      access_levels: [{ level: level }]
