# One feed for a fleet of controllers. data/sites.csv has a row for each site, and `route` picks each person's.
version: 2
name: shops
key: employee_id

source:
  type: csv
  path: data/shop-staff.csv
  columns:
    sites: { type: text, separator: ";" }  # an area manager works at several

sinks:
  doors:
    type: protege
    sites: { type: csv, path: data/sites.csv }
    route: sites
    parallel: 8
    username: ${WX_USERNAME}  # shared by all the sites; a column of the table would override it
    fields:
      first_name: first_name
      last_name: last_name
      expiry_date: contract_end
      disabled: status <> 'Active'
      cards:
        - { facility: 30, number: card }
