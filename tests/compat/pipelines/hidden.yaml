# Its controller masks PINs and no status is mapped, so only the store knows the PINs and who left.
name: hidden
key: id
state: ${STATE}
retention: 36500d
source: { type: csv, path: feed.csv }
sinks:
  doors:
    type: protege
    endpoint: ${MAIN}
    username: admin
    password: admin
    compare_hidden_pins: false
    fields:
      last_name: last_name
      pin: pin
