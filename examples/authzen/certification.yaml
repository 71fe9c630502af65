# The fixture of AuthZEN's certification scenario.
# The rules and the data are the OpenID AuthZEN working group's (openid/authzen).
reason: AuthZEN's certification scenario
changes:
  - putRole: {name: reader, permissions: [{actions: [read]}]}
  - putRole:
      name: author
      includes: [reader]
      permissions:
        - {actions: [write], when: "resource.attributes.status != 'archived'"}
        - {actions: [delete], when: "action.attributes.soft == true"}
  - putRole:
      name: archivist
      permissions:
        - {actions: [write], when: "principal.attributes.role == 'admin' && resource.attributes.status == 'archived'"}
  - putPrincipal: {id: "user:bob", attributes: {role: admin}}
  - putResource: {id: "record:record-1", attributes: {status: active}}
  - putResource: {id: "record:record-2", attributes: {status: archived}}
  - grant: {principal: "user:alice", role: author, resource: /}
  - grant: {principal: "user:bob", role: reader, resource: /}
  - grant: {principal: "all:everyone", role: archivist, resource: /}
