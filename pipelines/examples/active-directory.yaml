# An export from Active Directory, in which group membership decides the access level.
#
#   ldifde -f users.ldf -r "(objectClass=user)"
version: 2
name: ad-doors
key: employeeID
timezone: Europe/London

source:
  type: ldif  # also gives `disabled`, from userAccountControl, and `groups`, the names in memberOf
  path: data/users.ldf

transforms:
  - filter: employeeID is not null  # leaves out service accounts

sinks:
  doors:
    type: protege
    endpoint: ${WX_ENDPOINT}
    username: ${WX_USERNAME}
    password: ${WX_PASSWORD}
    where: array_has(groups, 'Doors HQ')
    fields:
      first_name: givenName
      last_name: sn
      disabled: disabled
      expiry_date: accountExpires
      cards:
        - { facility: 12, number: pager }
      access_levels:
        - level: case when array_has(groups, 'Doors Lab') then 16 else 14 end
