# A provider for the API, the daemon and the command-line login, on the demo's sample accounts.
issuer: http://localhost:4000
store: ../data/examples.db

domains:
  - name: corp.example
    kind: file
    path: ../config/demo/directory.yaml

roles:
  payroll: [CORP\Payroll]

apis:
  - id: https://api.corp.example

clients:
  - id: importer
    type: service
    secret: only-for-the-examples
    serviceRoles: [payroll]
    apis: [https://api.corp.example]
  - id: payroll-cli
    name: Payroll command line
    type: device
    apis: [https://api.corp.example]
