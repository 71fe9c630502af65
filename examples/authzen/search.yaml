# AuthZEN's search scenario. People view their department's records, managers view all and edit their department's, and
# an owner does anything.
# The rules and the data are the OpenID AuthZEN working group's (openid/authzen).
reason: AuthZEN's search scenario
changes:
  - putRole:
      name: staff
      permissions:
        - {actions: [view], when: resource.attributes.department == principal.attributes.department}
        - {actions: [view, edit, delete], when: resource.attributes.owner == principal.id}
  - putRole:
      name: manager
      permissions:
        - {actions: [view]}
        - {actions: [edit], when: resource.attributes.department == principal.attributes.department}
  - grant: {principal: "all:everyone", role: staff, resource: /}
  - grant: {principal: "group:managers", role: manager, resource: /}
  - putPrincipal: {id: "user:alice", attributes: {department: Sales}}
  - addMember: {group: "group:managers", member: "user:alice"}
  - putPrincipal: {id: "user:bob", attributes: {department: Legal}}
  - putPrincipal: {id: "user:carol", attributes: {department: Legal}}
  - putPrincipal: {id: "user:dan", attributes: {department: Finance}}
  - addMember: {group: "group:managers", member: "user:dan"}
  - putPrincipal: {id: "user:erin", attributes: {department: Finance}}
  - putPrincipal: {id: "user:felix", attributes: {department: Accounting}}
  - putResource: {id: "record:101", attributes: {department: Legal, owner: "user:alice"}}
  - putResource: {id: "record:102", attributes: {department: Legal, owner: "user:bob"}}
  - putResource: {id: "record:103", attributes: {department: Legal, owner: "user:carol"}}
  - putResource: {id: "record:104", attributes: {department: Accounting, owner: "user:dan"}}
  - putResource: {id: "record:105", attributes: {department: Legal, owner: "user:erin"}}
  - putResource: {id: "record:106", attributes: {department: Accounting, owner: "user:felix"}}
  - putResource: {id: "record:107", attributes: {department: Sales, owner: "user:alice"}}
  - putResource: {id: "record:108", attributes: {department: Legal, owner: "user:bob"}}
  - putResource: {id: "record:109", attributes: {department: Accounting, owner: "user:carol"}}
  - putResource: {id: "record:110", attributes: {department: Sales, owner: "user:dan"}}
  - putResource: {id: "record:111", attributes: {department: Accounting, owner: "user:erin"}}
  - putResource: {id: "record:112", attributes: {department: Legal, owner: "user:felix"}}
  - putResource: {id: "record:113", attributes: {department: Sales, owner: "user:alice"}}
  - putResource: {id: "record:114", attributes: {department: Accounting, owner: "user:bob"}}
  - putResource: {id: "record:115", attributes: {department: Finance, owner: "user:carol"}}
  - putResource: {id: "record:116", attributes: {department: Legal, owner: "user:dan"}}
  - putResource: {id: "record:117", attributes: {department: Legal, owner: "user:erin"}}
  - putResource: {id: "record:118", attributes: {department: Accounting, owner: "user:felix"}}
  - putResource: {id: "record:119", attributes: {department: Legal, owner: "user:alice"}}
  - putResource: {id: "record:120", attributes: {department: Accounting, owner: "user:bob"}}
