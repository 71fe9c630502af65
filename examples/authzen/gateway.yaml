# AuthZEN's API gateway scenario. The action is an HTTP method, and the resource a route's template.
# The rules and the data are the OpenID AuthZEN working group's (openid/authzen).
reason: AuthZEN's API gateway scenario
changes:
  - setModel: {types: [{name: route, implicit: true}]}
  - putRole:
      name: viewer
      permissions:
        - {actions: [GET], when: "resource.id in ['route:/todos', 'route:/users/{userId}']"}
  - putRole:
      name: editor
      includes: [viewer]
      permissions:
        - {actions: [POST], when: "resource.id == 'route:/todos'"}
        - {actions: [PUT, DELETE], when: "resource.id == 'route:/todos/{todoId}'"}
  # These two differ from an editor only in whose todos they change, which a gateway does not see.
  - putRole: {name: admin, includes: [editor]}
  - putRole: {name: evil_genius, includes: [editor]}
  # Rick
  - grant: {principal: "identity:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: admin, resource: /}
  - grant: {principal: "identity:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: evil_genius, resource: /}
  # Morty
  - grant: {principal: "identity:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: editor, resource: /}
  # Summer
  - grant: {principal: "identity:CiRmZDI2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: editor, resource: /}
  # Beth
  - grant: {principal: "identity:CiRmZDM2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: viewer, resource: /}
  # Jerry
  - grant: {principal: "identity:CiRmZDQ2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", role: viewer, resource: /}
