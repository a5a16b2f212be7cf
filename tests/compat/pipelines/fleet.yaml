name: fleet
key: id
state: ${STATE}
retention: 36500d
retry: { attempts: 2, first_wait: 10ms }
source:
  type: kafka
  brokers: ${BROKERS}
  topic: fleet
  columns: { id: integer, last_name: text, pin: text, status: text, card: integer, level: integer, site: text }
sinks:
  doors:
    type: protege
    route: site
    sites:
      north: { endpoint: "${NORTH}" }
      south: { endpoint: "${SOUTH}" }
    username: admin
    password: admin
    fields:
      last_name: last_name
      pin: pin
      disabled: status <> 'Active'
      cards: [{ facility: "7", number: card }]
      access_levels: [{ level: level }]
