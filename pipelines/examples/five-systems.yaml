# One feed into five systems in one run. Each sink has its own plan, and one that is down does not hold up the others.
#
# To try it, start `rosterflow simulate` for protege, softexpert, websydian and `genetec --https`, and set the
# variables to what they print.
version: 2
name: company
key: employee_id
timezone: Europe/Dublin

source:
  type: csv
  path: data/company.csv
  columns:
    is_manager: { type: boolean }

transforms:
  - map:
      full_name: first_name || ' ' || last_name
      inactive: status <> 'Active'

sinks:
  doors:
    type: protege
    endpoint: ${WX_ENDPOINT}
    username: ${WX_USERNAME}
    password: ${WX_PASSWORD}
    fields:
      first_name: first_name
      last_name: last_name
      disabled: inactive
      cards:
        - { facility: 7, number: card }

  video:
    type: genetec
    endpoint: ${GENETEC_ENDPOINT}
    tls: { fingerprint: "${GENETEC_FINGERPRINT}" }
    username: loader
    password: ${GENETEC_PASSWORD}
    application_id: ${GENETEC_APPLICATION_ID}
    fields:
      name: login
      first_name: first_name
      last_name: last_name
      email: email
      password: first_password
      must_change_password: true
      disabled: inactive
      groups:
        - case when is_manager then 'Supervisors' else 'Operators' end

  quality:
    type: softexpert
    endpoint: ${SOFTEXPERT_ENDPOINT}
    api_key: ${SOFTEXPERT_API_KEY}
    password_on_edit: reset  # a changed name, login, address or manager sends the password again
    fields:
      name: full_name
      login: login
      email: email
      password: first_password
      disabled: inactive
      manager: manager_id
      access_groups:
        - case when is_manager then 'MANAGERS' else 'STAFF' end
      departments:
        - { department: department_id, department_name: department, position: position_id, position_name: job_title }

  framework:
    type: lansa
    path: lansa-out  # an administrator imports the files, in the order of their numbers
    groups:
      STAFF:
        caption: All staff
        authorities:
          - { type: FRAMEWORK, object: MAINFW }
          - { type: APPLICATION, object: PAYROLL }
    fields:
      profile: login
      caption: full_name
      email: email
      password: first_password
      disabled: inactive
      groups: ["'STAFF'"]

  portal:
    type: websydian  # the call format is rosterflow's own, and needs a handler that you write
    endpoint: ${WEBSYDIAN_ENDPOINT}
    site: main
    token: ${WEBSYDIAN_TOKEN}
    fields:
      login: login
      full_name: full_name
      email: email
      password: first_password
      disabled: inactive
      roles:
        - case when is_manager then 'Managers' else 'Staff' end
