# AuthZEN's Todo scenario. The application keeps the todos, and sends each one's owner with the question.
# The rules and the data are the OpenID AuthZEN working group's (openid/authzen).
reason: AuthZEN's Todo scenario
changes:
  - setModel: {types: [{name: todo, implicit: true}, {name: user, implicit: true}]}
  - putRole: {name: viewer, permissions: [{actions: [can_read_user, can_read_todos]}]}
  - putRole:
      name: editor
      includes: [viewer]
      permissions:
        - actions: [can_create_todo]
        - actions: [can_update_todo, can_delete_todo]
          when: resource.attributes.ownerID == principal.attributes.email
  - putRole: {name: admin, includes: [editor], permissions: [{actions: [can_delete_todo]}]}
  - putRole: {name: evil_genius, includes: [editor], permissions: [{actions: [can_update_todo]}]}
  # Rick
  - putPrincipal: {id: "user:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", attributes: {email: rick@the-citadel.com}}
  - grant: {principal: "user:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: admin, resource: /}
  - grant: {principal: "user:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: evil_genius, resource: /}
  # Morty
  - putPrincipal: {id: "user:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", attributes: {email: morty@the-citadel.com}}
  - grant: {principal: "user:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: editor, resource: /}
  # Summer
  - putPrincipal: {id: "user:CiRmZDI2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", attributes: {email: summer@the-smiths.com}}
  - grant: {principal: "user:CiRmZDI2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: editor, resource: /}
  # Beth
  - putPrincipal: {id: "user:CiRmZDM2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", attributes: {email: beth@the-smiths.com}}
  - grant: {principal: "user:CiRmZDM2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: viewer, resource: /}
  # Jerry
  - putPrincipal: {id: "user:CiRmZDQ2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", attributes: {email: jerry@the-smiths.com}}
  - grant: {principal: "user:CiRmZDQ2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: viewer, resource: /}
