// Package events keeps grantlog's two logs on JetStream: the events, which are the only source of truth, and the
// decisions.
//
// JetStream is trusted to order messages and to refuse an append that does not follow on from the last one. It is
// not trusted to keep them: every record is chained to the one before by a hash, and readers check each link.
package events

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Format is the version of the stored messages that this release writes, and the newest that it reads.
const Format = 1

// The streams' names, and what their subjects start with.
const (
	EventStream     = "GRANTLOG_EVENTS"
	DecisionStream  = "GRANTLOG_DECISIONS"
	EventPrefix     = "grantlog.events."
	DecisionPrefix  = "grantlog.decisions."
	identityKey     = "grantlog.id"
	needPayloadSize = 1 << 20
)

// MaxMessageBytes leaves room for headers under NATS's default limit of 1 MiB.
const MaxMessageBytes = needPayloadSize - 32<<10

// Log is the pair of streams.
type Log struct {
	// Events has a subject for each tenant, and one for the system.
	Events *Stream
	// Decisions has a subject for each tenant and chain.
	Decisions *Stream
}

// Open creates the streams if they are missing, and refuses a server or a stream that could lose messages.
func Open(ctx context.Context, nc *nats.Conn, replicas int) (*Log, error) {
	if err := checkServer(nc.ConnectedServerVersion(), nc.MaxPayload()); err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, fmt.Errorf("opening JetStream: %w", err)
	}
	l := new(Log)
	if l.Events, err = openStream(ctx, js, EventStream, EventPrefix, replicas); err != nil {
		return nil, err
	}
	if l.Decisions, err = openStream(ctx, js, DecisionStream, DecisionPrefix, replicas); err != nil {
		return nil, err
	}
	return l, nil
}

func checkServer(version string, maxPayload int64) error {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil || major < 2 || (major == 2 && minor < 10) {
		return fmt.Errorf("the NATS server is version %s; grantlog needs 2.10 or later", version)
	}
	if maxPayload < needPayloadSize {
		return fmt.Errorf("the NATS server's max_payload is %d bytes; grantlog needs at least 1 MiB", maxPayload)
	}
	return nil
}

func openStream(ctx context.Context, js jetstream.JetStream, name, prefix string, replicas int) (*Stream, error) {
	stream, err := js.Stream(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err = js.CreateStream(ctx, jetstream.StreamConfig{
			Name:       name,
			Subjects:   []string{prefix + ">"},
			Storage:    jetstream.FileStorage,
			Replicas:   replicas,
			Discard:    jetstream.DiscardNew,
			DenyDelete: true,
			DenyPurge:  name == EventStream,
			Metadata:   map[string]string{identityKey: uuid.NewString()},
		})
		if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
			stream, err = js.Stream(ctx, name)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening the stream %s (is JetStream enabled?): %w", name, err)
	}
	config := stream.CachedInfo().Config
	if err := checkSettings(config); err != nil {
		return nil, err
	}
	return &Stream{js: js, stream: stream, name: name, prefix: prefix, id: config.Metadata[identityKey]}, nil
}

// checkSettings refuses a stream that could drop, hide or fake a message.
func checkSettings(c jetstream.StreamConfig) error {
	for _, setting := range []struct {
		unsafe bool
		fix    string
	}{
		{c.Storage != jetstream.FileStorage, "file storage"},
		{c.Retention != jetstream.LimitsPolicy, "the limits retention policy"},
		{c.Discard != jetstream.DiscardNew, "the discard policy new"},
		{c.MaxAge != 0, "no maximum age"},
		{c.MaxMsgsPerSubject > 0, "no limit on messages per subject"},
		{c.AllowRollup, "rollups off"},
		{c.AllowMsgTTL, "per-message TTLs off"},
		{c.AllowDirect, "direct get off"},
		{c.NoAck, "acknowledgements on"},
		{c.PersistMode != jetstream.DefaultPersistMode, "the default persist mode"},
		{c.Mirror != nil || len(c.Sources) > 0, "no mirror or sources"},
		{c.Metadata[identityKey] == "", "the metadata " + identityKey + ", which grantlog sets when it creates the stream"},
	} {
		if setting.unsafe {
			return fmt.Errorf("the stream %s could lose records: it must have %s", c.Name, setting.fix)
		}
	}
	return nil
}
