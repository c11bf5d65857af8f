# Sample accounts for development. A change here shows at the next sign-in or refresh.
users:
  ann:
    password: demo-ann
    name: Ann Example
    givenName: Ann
    familyName: Example
    email: ann@corp.example
    groups: [Accountants, ProjectApollo]
    attributes: { department: Finance }
  bob:
    password: demo-bob
    name: Bob Example
    email: bob@corp.example
    groups: [Sales]
    attributes: { department: Sales }
  admin:
    password: demo-admin
    name: Demo Admin
    groups: [Gatehouse Admins]

groups:
  Accountants: { groups: [Finance] }
  Finance: { groups: [Payroll] }
  Payroll: {}
  Sales: {}
  ProjectApollo: {}
  Gatehouse Admins: {}
