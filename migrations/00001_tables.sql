-- +goose Up
SET LOCAL search_path = grantlog_internal;

-- One row for each projector. Its rows and its checkpoint are always committed together.
CREATE TABLE checkpoints (
    name      text PRIMARY KEY,
    -- The stream that the rows came from, and the last message applied with its SHA-256.
    log_id    text NOT NULL DEFAULT '',
    sequence  bigint NOT NULL DEFAULT 0,
    digest    bytea,
    -- The node that runs the projector, and when it last said so.
    owner     text NOT NULL DEFAULT '',
    leased_at timestamptz NOT NULL DEFAULT '-infinity',
    -- Every message stored before this time has been applied.
    heartbeat timestamptz NOT NULL DEFAULT '-infinity'
);
INSERT INTO checkpoints (name) VALUES ('views'), ('decisions');

-- Signs page tokens, so that any node takes another's.
CREATE TABLE page_key (key bytea NOT NULL);
INSERT INTO page_key VALUES (uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));

-- An id is never used again, so a reader that holds one cannot mix two builds of a tenant.
CREATE SEQUENCE tenant_ids AS integer;

CREATE TABLE tenants (
    id       integer PRIMARY KEY,
    name     text COLLATE "C" NOT NULL UNIQUE,
    sequence bigint NOT NULL DEFAULT 0,
    revision bigint NOT NULL DEFAULT 0,
    stopped  text NOT NULL DEFAULT ''
);

CREATE TABLE events (
    tenant   integer NOT NULL,
    revision bigint NOT NULL,
    time     timestamptz NOT NULL,
    hash     bytea NOT NULL,
    actor    text NOT NULL,
    reason   text NOT NULL,
    -- Hashes of the caller, the actor, and the principals and resources that the event touched.
    keys     bigint[] NOT NULL,
    record   bytea NOT NULL,
    PRIMARY KEY (tenant, revision)
);
CREATE INDEX ON events (tenant, time);
CREATE INDEX ON events USING gin (keys);

-- In each table below, a row holds from from_rev up to but not including to_rev, which is the largest bigint while it
-- still holds. An index has at most two ids, because a B-tree entry ends near 2,700 bytes.

CREATE TABLE schemas (
    tenant        integer NOT NULL,
    from_rev      bigint NOT NULL,
    to_rev        bigint NOT NULL,
    gate          text COLLATE "C" NOT NULL,
    personal_role text COLLATE "C" NOT NULL,
    public_role   text COLLATE "C" NOT NULL,
    -- Without its roles.
    record        bytea NOT NULL
);
CREATE INDEX ON schemas (tenant, to_rev);

CREATE TABLE roles (
    tenant   integer NOT NULL,
    from_rev bigint NOT NULL,
    to_rev   bigint NOT NULL,
    name     text COLLATE "C" NOT NULL,
    list     text COLLATE "C" NOT NULL,
    -- 0 stops at cuts, 1 is REACH_SHARED, 2 is REACH_ALL.
    reach    integer NOT NULL,
    record   bytea NOT NULL
);
CREATE INDEX ON roles (tenant, name, to_rev);

-- How each role covers each named action, as an allow and as a deny: 0 not, 1 under a condition, 2 outright.
CREATE TABLE role_actions (
    tenant   integer NOT NULL,
    from_rev bigint NOT NULL,
    to_rev   bigint NOT NULL,
    role     text COLLATE "C" NOT NULL,
    action   text COLLATE "C" NOT NULL,
    allows   integer NOT NULL,
    denies   integer NOT NULL
);
CREATE INDEX ON role_actions (tenant, role, action, to_rev);

CREATE TABLE principals (
    tenant   integer NOT NULL,
    from_rev bigint NOT NULL,
    to_rev   bigint NOT NULL,
    id       text COLLATE "C" NOT NULL,
    deleted  boolean NOT NULL,
    record   bytea NOT NULL
);
CREATE INDEX ON principals (tenant, id, to_rev);

CREATE TABLE members (
    tenant   integer NOT NULL,
    from_rev bigint NOT NULL,
    to_rev   bigint NOT NULL,
    grp      text COLLATE "C" NOT NULL,
    member   text COLLATE "C" NOT NULL,
    source   text COLLATE "C" NOT NULL
);
CREATE INDEX ON members (tenant, grp, member, to_rev);
CREATE INDEX ON members (tenant, member, to_rev);

-- The group closure: for each enabled principal, itself, its groups at any depth and its built-in groups.
CREATE TABLE subjects (
    tenant    integer NOT NULL,
    from_rev  bigint NOT NULL,
    to_rev    bigint NOT NULL,
    principal text COLLATE "C" NOT NULL,
    subject   text COLLATE "C" NOT NULL,
    -- False if a disabled group is in the way, so that only denies apply.
    allows    boolean NOT NULL
);
CREATE INDEX ON subjects (tenant, subject, principal, to_rev);
CREATE INDEX ON subjects (tenant, principal, to_rev);

CREATE TABLE resources (
    tenant      integer NOT NULL,
    from_rev    bigint NOT NULL,
    to_rev      bigint NOT NULL,
    id          text COLLATE "C" NOT NULL,
    parent      text COLLATE "C" NOT NULL,
    personal_to text COLLATE "C" NOT NULL,
    public      boolean NOT NULL,
    -- Registered, or named in a grant.
    listed      boolean NOT NULL,
    record      bytea NOT NULL
);
CREATE INDEX ON resources (tenant, id, to_rev);
CREATE INDEX ON resources (tenant, personal_to, id) WHERE personal_to <> '';
CREATE INDEX ON resources (tenant, id) WHERE public;

-- The tree closure: for each resource, itself and its ancestors. A role that stops at cuts flows down from the
-- ancestor if cut = (its list is in cut_except).
CREATE TABLE reach (
    tenant     integer NOT NULL,
    from_rev   bigint NOT NULL,
    to_rev     bigint NOT NULL,
    resource   text COLLATE "C" NOT NULL,
    ancestor   text COLLATE "C" NOT NULL,
    cut        boolean NOT NULL,
    cut_except text[] COLLATE "C"
);
CREATE INDEX ON reach (tenant, ancestor, resource, to_rev);
CREATE INDEX ON reach (tenant, resource, to_rev);

CREATE TABLE grants (
    tenant     integer NOT NULL,
    from_rev   bigint NOT NULL,
    to_rev     bigint NOT NULL,
    resource   text COLLATE "C" NOT NULL,
    principal  text COLLATE "C" NOT NULL,
    role       text COLLATE "C" NOT NULL,
    source     text COLLATE "C" NOT NULL,
    deny       boolean NOT NULL,
    this_only  boolean NOT NULL,
    not_before timestamptz,
    expires_at timestamptz,
    condition  text NOT NULL
);
CREATE INDEX ON grants (tenant, resource, principal, to_rev);
CREATE INDEX ON grants (tenant, principal, to_rev);

-- What changed between two moments. Some of these are on expressions, so that no other query is planned with them.
CREATE INDEX ON grants (tenant, (from_rev + 0));
CREATE INDEX ON members (tenant, (from_rev + 0));
CREATE INDEX ON principals (tenant, (from_rev + 0));
CREATE INDEX ON resources (tenant, (from_rev + 0));
CREATE INDEX ON grants (tenant, to_rev) WHERE to_rev < 9223372036854775807;
CREATE INDEX ON members (tenant, to_rev) WHERE to_rev < 9223372036854775807;
CREATE INDEX ON principals (tenant, to_rev) WHERE to_rev < 9223372036854775807;
CREATE INDEX ON resources (tenant, to_rev) WHERE to_rev < 9223372036854775807;
CREATE INDEX ON grants (tenant, (role || ''));
CREATE INDEX ON grants (tenant, not_before) WHERE not_before IS NOT NULL;
CREATE INDEX ON grants (tenant, expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX ON grants (tenant, (condition LIKE '%now%'), to_rev) WHERE condition <> '';

-- The audit index. A row for each decision, with an index for each filter, would cost more than the check itself, so
-- a row holds a block of consecutive decisions, and the search reads the blocks that may match.
CREATE TABLE decision_blocks (
    tenant     text COLLATE "C" NOT NULL,
    -- The stream sequence of the first decision's message times 65,536, plus its place in that message.
    position   bigint NOT NULL,
    first_time timestamptz NOT NULL,
    -- In the same minute as first_time, so that counts add up by the minute.
    last_time  timestamptz NOT NULL,
    -- How many are allowed checks, denied checks and refused commands, without questions about the past.
    allowed    smallint NOT NULL,
    denied     smallint NOT NULL,
    refused    smallint NOT NULL,
    -- Hashes of the values that the decisions can be filtered by.
    keys       integer[] NOT NULL,
    -- A DecisionMessage, compressed with Snappy.
    records    bytea NOT NULL,
    PRIMARY KEY (tenant, position)
);
ALTER TABLE decision_blocks ALTER records SET STORAGE EXTERNAL, ALTER keys SET STORAGE PLAIN;
CREATE INDEX ON decision_blocks USING gin (keys);
CREATE INDEX ON decision_blocks (tenant, last_time) INCLUDE (allowed, denied, refused);

-- The end of each decision chain, and the first thing that was wrong with it.
CREATE TABLE decision_chains (
    tenant text COLLATE "C" NOT NULL,
    chain  text COLLATE "C" NOT NULL,
    index  bigint NOT NULL,
    hash   bytea NOT NULL,
    damage text NOT NULL,
    PRIMARY KEY (tenant, chain)
);
