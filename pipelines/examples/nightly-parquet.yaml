# A data warehouse's nightly export, loaded into one controller.
#
#   rosterflow simulate protege --listen 127.0.0.1:8080 &
#   WX_ENDPOINT=http://127.0.0.1:8080 WX_USERNAME=admin WX_PASSWORD=admin rosterflow run nightly-parquet.yaml
version: 2
name: hq-doors
key: employee_id
timezone: Pacific/Auckland

source:
  type: parquet
  path: data/staff.parquet

transforms:
  - filter: worker_type <> 'Intern'
  - lookup:
      source: { type: csv, path: data/levels.csv }
      on: { department: department }
      missing: reject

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
      disabled: not active
      cards:
        - { facility: 12, number: card }
      access_levels:
        - { level: level }

tests:
  - name: a contract's last day is included
    input: { employee_id: 1, worker_type: Contractor, department: Laboratory, active: true, contract_end: 2031-06-30 }
    expect:
      doors: { expiry_date: 2031-06-30 23:59, access_levels: [{ level: 16 }] }
  - name: interns get no record
    input: { employee_id: 2, worker_type: Intern, department: Sales, active: true }
    expect:
      doors: []
  - name: an unknown department opens no door
    input: { employee_id: 3, worker_type: Employee, department: Nowhere, active: true }
    rejects:
      - { key: 3 }
