// Package migrations holds the SQL that creates grantlog's views, for goose.
//
// The schema grantlog is public, and keeps its meaning from release to release. The schema grantlog_internal is not:
// all of it is rebuilt from the log, so a migration may reshape a table by emptying everything.
package migrations

import "embed"

// Files are the migrations, in the order of their names.
//
//go:embed *.sql
var Files embed.FS
