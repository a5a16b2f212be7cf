# A list that Excel saved on a German Windows: Windows-1252, semicolons and a title above the header are all detected.
#
#   rosterflow inspect data/personal.csv
version: 2
name: werk-tueren
key: Personalnr
timezone: Europe/Berlin

source:
  type: csv
  path: data/personal.csv
  columns:
    Eintritt: { type: date, format: "%d.%m.%Y" }
    Austritt: { type: date, format: "%d.%m.%Y", null_values: [unbefristet] }

transforms:
  - assert: { that: Eintritt is not null, message: no start date }

sinks:
  doors:
    type: protege
    endpoint: ${WX_ENDPOINT}
    username: ${WX_USERNAME}
    password: ${WX_PASSWORD}
    adopt: card  # people whom an operator entered earlier keep their records
    fields:
      first_name: Vorname
      last_name: Nachname
      start_date: Eintritt
      expiry_date: Austritt
      disabled: Status <> 'aktiv'
      cards:
        - { facility: 7, number: Ausweis }
