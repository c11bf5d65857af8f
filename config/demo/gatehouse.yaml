# The config of `gatehouse demo`, which sets the two variables.
issuer: http://localhost:${DEMO_PORT}
store: ${DEMO_STORE}
branding:
  title: Example Corp
admin:
  roles: [gatehouse-admin]

domains:
  - name: corp.example
    kind: file
    path: directory.yaml

roles:
  staff: [Domain Users]
  payroll: [CORP\Payroll]
  project-*: [CORP\Project*]
  gatehouse-admin: [CORP\Gatehouse Admins]

claims:
  department: department

apis:
  - id: https://api.corp.example

clients:
  - id: portal
    name: Staff portal
    type: spa
    redirectUris:
      - http://localhost:${DEMO_PORT}/demo/
    logoutUris:
      - http://localhost:${DEMO_PORT}/demo/
    apis: [https://api.corp.example]
