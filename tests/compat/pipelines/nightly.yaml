name: nightly
key: id
timezone: Pacific/Auckland
state: ${STATE}
retention: 36500d
source: { type: csv, path: feed.csv }
sinks:
  doors:
    type: protege
    endpoint: ${MAIN}
    username: admin
    password: admin
    fields:
      first_name: first_name
      last_name: last_name
      pin: pin
      disabled: status <> 'Active'
      expiry_date: contract_end
      cards: [{ facility: "7", number: card }]
      access_levels: [{ level: level }]
