UPDATE checkpoints SET owner = $2, leased_at = clock_timestamp()
WHERE name = $1 AND (owner = $2 OR leased_at < clock_timestamp() - $3::interval)
RETURNING log_id, sequence, digest
