-- Those of the resources $3 that are registered or named in a grant.
SELECT id FROM resources WHERE tenant = $1 AND id = ANY ($3) AND from_rev <= $2 AND to_rev > $2 AND listed
