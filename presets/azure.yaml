# Azure RBAC, for roles and assignments that are imported.
#
# There is no catalog, and there are no roles until `grantlog import azure` adds them.
# To put a subscription under a management group, give it a parent with putResource.
- setModel:
    pathsIgnoreCase: true
    # Data actions are written data:NAME, so that the * of Owner and Contributor leaves them out.
    protectedPrefixes: ["data:"]
