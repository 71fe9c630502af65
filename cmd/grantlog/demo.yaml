# The organization that `grantlog demo` loads. Each document is one command: revisions 2 to 8.
# The demo puts a time in place of IN_30_DAYS.
reason: three roles, each built on the one before
changes:
  - putRole: {name: viewer, permissions: [{actions: [read]}]}
  - putRole: {name: editor, includes: [viewer], permissions: [{actions: [write]}]}
  - putRole: {name: owner, includes: [editor], permissions: [{actions: [share, delete]}]}
---
reason: the teams
changes:
  - addMember: {group: "group:staff", member: "group:eng"}
  - addMember: {group: "group:staff", member: "group:hr"}
  - addMember: {group: "group:eng", member: "group:web"}
  - addMember: {group: "group:web", member: "user:ada"}
  - addMember: {group: "group:eng", member: "user:bo"}
  - addMember: {group: "group:hr", member: "user:dee"}
  - addMember: {group: "group:contractors", member: "user:cy"}
---
reason: the shared drive, with HR closed off
changes:
  - putResource: {id: "folder:company"}
  - putResource: {id: "doc:handbook", parent: "folder:company"}
  - putResource: {id: "folder:eng", parent: "folder:company"}
  - putResource: {id: "doc:roadmap", parent: "folder:eng"}
  - putResource: {id: "doc:keys", parent: "folder:eng"}
  - putResource: {id: "folder:hr", parent: "folder:company", inherit: {"*": false}}
  - putResource: {id: "doc:salaries", parent: "folder:hr"}
---
reason: staff read, and teams run their own folders
changes:
  - grant: {principal: "group:staff", role: viewer, resource: "folder:company"}
  - grant: {principal: "group:eng", role: editor, resource: "folder:eng"}
  - grant: {principal: "group:hr", role: owner, resource: "folder:hr"}
---
reason: a contract for a month, without the production keys
changes:
  - grant: {principal: "user:cy", role: editor, resource: "folder:eng", expiresAt: IN_30_DAYS}
  - grant: {principal: "group:contractors", role: editor, resource: "doc:keys", deny: true}
---
reason: helps with the payroll migration
changes:
  - grant: {principal: "user:bo", role: viewer, resource: "folder:hr"}
---
reason: the payroll migration is done
changes:
  - revoke: {principal: "user:bo", role: viewer, resource: "folder:hr"}
