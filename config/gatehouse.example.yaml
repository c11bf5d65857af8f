# yaml-language-server: $schema=./gatehouse.schema.json
#
# All that a first install needs. Copy it to gatehouse.yaml, put in your own names, and run
# "gatehouse check" and then "gatehouse doctor". docs/config.md describes every key.

# Where people and apps reach Gatehouse. It listens on 127.0.0.1:4000, behind your TLS proxy.
issuer: https://login.corp.example

domains:
  - name: corp.example
    # An ordinary account with no special rights.
    username: svc-gatehouse@corp.example
    password: ${GATEHOUSE_BIND_PASSWORD}
    # urls: [ldaps://dc1.corp.example]  # without it, DNS finds the controllers
    # ca: corp-ca.pem                   # without it, the system's authorities count
# Each role, and the groups that grant it. Nested groups count.
roles:
  payroll: [CORP\Payroll]

apis:
  - id: https://api.corp.example

clients:
  - id: portal
    type: spa
    redirectUris: [https://portal.corp.example/callback]
    apis: [https://api.corp.example]
