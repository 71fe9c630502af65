package events

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/grantlog/grantlog/internal/metrics"
	"github.com/grantlog/grantlog/internal/watch"
)

const (
	// attemptTimeout is how long one request waits before it is sent again.
	attemptTimeout = 2 * time.Second
	retryDelay     = 100 * time.Millisecond
	quietTime      = time.Second
	readAheadBytes = 8 << 20
	// maxStalls is how many times in a row a read starts again with nothing gained.
	maxStalls = 4
	// readAheadMessages is how many messages a reader holds, besides those in readAheadBytes.
	readAheadMessages = 64

	codeWrongLastSequence         jetstream.ErrorCode = 10071
	codeWrongLastSequenceInFlight jetstream.ErrorCode = 10164
)

// ErrConflict means that another message was appended first, and that this one was not.
var ErrConflict = errors.New("another writer appended first")

// Stream is one of the two logs.
type Stream struct {
	js               jetstream.JetStream
	stream           jetstream.Stream
	name, prefix, id string
	// logger, if it is set, is told when appends start to fail.
	logger  *slog.Logger
	failing atomic.Bool
}

// Message is a stored message.
type Message struct {
	Sequence uint64
	Tenant   string
	// Chain is set in the decision stream.
	Chain string
	Data  []byte
}

// ID tells this stream from any other that had or will have its name, such as a restored copy.
func (s *Stream) ID() string { return s.id }

// Status is the extent of a stream.
type Status struct {
	Last, Messages uint64
	Replicas       int
	// Clock is the time on the stream's leader.
	Clock time.Time
}

// Status asks the stream's leader for its extent. It fails if the stream was replaced or made unsafe.
func (s *Stream) Status(ctx context.Context) (Status, error) {
	// Stream.Info would write to the shared handle without a lock.
	fresh, err := s.js.Stream(ctx, s.name)
	if err != nil {
		return Status{}, fmt.Errorf("asking for the state of %s: %w", s.name, err)
	}
	info := fresh.CachedInfo()
	if info.Config.Metadata[identityKey] != s.id {
		return Status{}, fmt.Errorf("the stream %s was replaced by another; restart grantlog to read it", s.name)
	}
	if info.Config.Replicas > 1 && !leads(info) {
		return Status{}, fmt.Errorf("the stream %s has no leader that is in touch with most of its replicas", s.name)
	}
	return Status{info.State.LastSeq, info.State.Msgs, info.Config.Replicas, info.TimeStamp}, checkSettings(info.Config, false)
}

// leads reports whether no other leader can have been elected. One that is cut off goes on answering for up to 20
// seconds, but the others wait 4 before they vote.
func leads(info *jetstream.StreamInfo) bool {
	const heardWithin = 3 * time.Second
	if info.Cluster == nil || info.Cluster.Leader == "" {
		return false
	}
	inTouch := 1
	for _, peer := range info.Cluster.Replicas {
		if !peer.Offline && peer.Active > 0 && peer.Active < heardWithin {
			inTouch++
		}
	}
	return 2*inTouch > info.Config.Replicas
}

// Get returns the message with a sequence number.
func (s *Stream) Get(ctx context.Context, sequence uint64) (Message, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	raw, err := s.stream.GetMsg(ctx, sequence)
	if err != nil {
		return Message{}, fmt.Errorf("reading message %d of %s: %w", sequence, s.name, err)
	}
	return s.message(raw.Sequence, raw.Subject, raw.Data), nil
}

func (s *Stream) message(sequence uint64, subject string, data []byte) Message {
	tenant, chain, _ := strings.Cut(strings.TrimPrefix(subject, s.prefix), ".")
	return Message{sequence, tenant, chain, data}
}

// append stores data if the last message of its subject is the one at after, and returns its sequence. It is then on
// disk. After any error but ErrConflict the message may or may not be stored, now or later; calling append again
// with the same arguments is safe, and settles it.
func (s *Stream) append(ctx context.Context, suffix string, after uint64, data []byte) (uint64, error) {
	defer metrics.ObserveAppend(s.name, time.Now())
	for {
		sequence, retry, err := s.tryAppend(ctx, s.prefix+suffix, after, data)
		if retry && watch.Sleep(ctx, retryDelay) {
			continue
		}
		if failed := err != nil && !errors.Is(err, ErrConflict); !s.failing.Swap(failed) && failed && s.logger != nil {
			s.logger.Warn("cannot write to the log", "cause", err)
		}
		return sequence, err
	}
}

func (s *Stream) tryAppend(ctx context.Context, subject string, after uint64, data []byte) (sequence uint64, retry bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	ack, err := s.js.Publish(ctx, subject, data, jetstream.WithExpectLastSequencePerSubject(after))
	if err == nil {
		return ack.Sequence, false, nil
	}
	refusal, answered := errors.AsType[*jetstream.APIError](err)
	if !answered || (refusal.ErrorCode != codeWrongLastSequence && refusal.ErrorCode != codeWrongLastSequenceInFlight) {
		return 0, !answered, fmt.Errorf("appending to %s: %w", subject, err)
	}
	// The message that got there first may be this one, from an attempt whose acknowledgement was lost.
	next, err := s.stream.GetMsg(ctx, after+1, jetstream.WithGetMsgSubject(subject))
	switch {
	case err != nil:
		return 0, true, fmt.Errorf("reading what follows message %d of %s: %w", after, subject, err)
	case bytes.Equal(next.Data, data):
		return next.Sequence, false, nil
	}
	return 0, false, ErrConflict
}

// Follow sends the messages after a sequence number, in order, as they are stored. It rides out any failure, and
// closes the channel when ctx ends. It does not notice holes: the reader must.
func (s *Stream) Follow(ctx context.Context, after uint64) <-chan Message {
	out := make(chan Message, readAheadMessages)
	go func() {
		defer close(out)
		for {
			// Whether the reader keeps up with the stream is judged by Status, which also reports why not.
			_ = s.consume(ctx, ">", after, func(m Message, _ uint64) bool {
				select {
				case out <- m:
					after = m.Sequence
					return true
				case <-ctx.Done():
					return false
				}
			})
			if !watch.Sleep(ctx, retryDelay) {
				return
			}
		}
	}()
	return out
}

// filter returns the end of the subjects of a tenant's messages, or of all with no tenant.
func (s *Stream) filter(tenant string) string {
	switch {
	case tenant == "":
		return ">"
	case s.name == DecisionStream:
		return tenant + ".*"
	}
	return tenant
}

// Last returns the sequence of a tenant's last message, or 0 if it has none.
func (s *Stream) Last(ctx context.Context, tenant string) (uint64, error) {
	last, err := s.lastOf(ctx, s.filter(tenant))
	return last.Sequence, err
}

// lastOf returns the zero Message if no subject that matches has any.
func (s *Stream) lastOf(ctx context.Context, filter string) (Message, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	last, err := s.stream.GetLastMsgForSubject(ctx, s.prefix+filter)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return Message{}, nil
	} else if err != nil {
		return Message{}, fmt.Errorf("finding the end of %s: %w", s.prefix+filter, err)
	}
	return s.message(last.Sequence, last.Subject, last.Data), nil
}

// ErrEnough, from the function given to Read, ends the read without an error.
var ErrEnough = errors.New("enough was read")

// Read calls each for a tenant's messages after a sequence number, in order, up to at least the last one that was
// stored when it was called. With no tenant, it reads all.
func (s *Stream) Read(ctx context.Context, tenant string, after uint64, each func(Message) error) error {
	return s.read(ctx, s.filter(tenant), after, each)
}

func (s *Stream) read(ctx context.Context, filter string, after uint64, each func(Message) error) error {
	last, err := s.lastOf(ctx, filter)
	for stalls := 0; err == nil && after < last.Sequence; {
		var failed error
		start := after
		err = s.consume(ctx, filter, after, func(m Message, pending uint64) bool {
			failed, after = each(m), m.Sequence
			return failed == nil && after < last.Sequence && pending > 0
		})
		switch {
		case errors.Is(failed, ErrEnough):
			return nil
		case failed != nil || after >= last.Sequence:
			return failed
		case err == nil:
			// The consumer had no more. It may be on a replica that is behind, so only the leader can say so.
			var now Message
			now, err = s.lastOf(ctx, filter)
			last.Sequence = min(last.Sequence, now.Sequence)
		case after > start && ctx.Err() == nil:
			// The server drops a consumer whose reader is slow, so go on with another.
			stalls, err = 0, nil
		case stalls < maxStalls && watch.Sleep(ctx, retryDelay):
			// Another consumer may be placed on a server that is in better shape.
			stalls, err = stalls+1, nil
		}
	}
	return err
}

// consume calls each until it returns false.
func (s *Stream) consume(ctx context.Context, filter string, after uint64, each func(m Message, pending uint64) bool) error {
	setup, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	consumer, err := s.js.CreateConsumer(setup, s.name, jetstream.ConsumerConfig{
		FilterSubject:     s.prefix + filter,
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       after + 1,
		AckPolicy:         jetstream.AckNonePolicy,
		InactiveThreshold: time.Minute,
		MemoryStorage:     true,
		Replicas:          1,
	})
	if err != nil {
		return fmt.Errorf("reading %s: %w", s.name, err)
	}
	defer s.dropConsumer(ctx, consumer.CachedInfo().Name)
	messages, err := consumer.Messages(jetstream.PullMaxBytes(readAheadBytes), jetstream.PullExpiry(5*time.Second), jetstream.PullHeartbeat(time.Second))
	if err != nil {
		return fmt.Errorf("reading %s: %w", s.name, err)
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for delivered := uint64(1); ; delivered++ {
		msg, err := nextDelivery(ctx, consumer, messages, delivered)
		if err != nil {
			return fmt.Errorf("reading %s: %w", s.name, errors.Join(ctx.Err(), err))
		}
		meta, err := msg.Metadata()
		if err != nil {
			return fmt.Errorf("reading %s: %w", s.name, err)
		}
		if meta.Sequence.Consumer != delivered {
			return fmt.Errorf("reading %s: a delivery was lost on the way", s.name)
		}
		// A replica that is behind may start a consumer earlier than it was asked to.
		if meta.Sequence.Stream > after && !each(s.message(meta.Sequence.Stream, msg.Subject(), msg.Data()), meta.NumPending) {
			return nil
		}
	}
}

// nextDelivery asks the consumer whenever it is quiet, since no gap shows that the last delivery was lost.
func nextDelivery(ctx context.Context, consumer jetstream.Consumer, messages jetstream.MessagesContext, number uint64) (jetstream.Msg, error) {
	for {
		msg, err := messages.Next(jetstream.NextMaxWait(quietTime))
		if !errors.Is(err, nats.ErrTimeout) {
			return msg, err
		}
		asking, cancel := context.WithTimeout(ctx, attemptTimeout)
		info, err := consumer.Info(asking)
		if cancel(); err != nil {
			return nil, err
		}
		if info.Delivered.Consumer >= number || info.NumPending > 0 {
			return messages.Next(jetstream.NextMaxWait(attemptTimeout))
		}
	}
}

// dropConsumer is a courtesy: the server drops an idle consumer by itself, but allows only so many at once.
func (s *Stream) dropConsumer(ctx context.Context, name string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), retryDelay)
	defer cancel()
	_ = s.js.DeleteConsumer(ctx, s.name, name)
}
