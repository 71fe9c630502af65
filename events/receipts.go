package events

import (
	"crypto/sha256"
	"sync"
	"time"

	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// keptReceipts is how many commands with an id each tenant remembers.
const keptReceipts = 1_000_000

// Digest is a shortened SHA-256.
type Digest [16]byte

// CommandDigest identifies a command's content, the same in every release. It leaves out what a retry may refresh:
// the claims and the expected revision.
func CommandDigest(changes []*pb.Change, onBehalfOf, reason string) Digest {
	c := &canonical{hiding: true}
	c.message((&pb.ApplyRequest{Changes: changes, OnBehalfOf: onBehalfOf, Reason: reason}).ProtoReflect())
	sum := sha256.Sum256(c.public)
	return Digest(sum[:len(Digest{})])
}

// CommandKey identifies a command by its caller and id.
func CommandKey(caller, id string) Digest {
	sum := sha256.Sum256([]byte(caller + "\x00" + id))
	return Digest(sum[:len(Digest{})])
}

// Receipt is the result of an accepted command.
type Receipt struct {
	Revision int64
	Time     time.Time
	Content  Digest
	Warnings []string
}

// ReceiptOf returns the receipt for an event.
func ReceiptOf(e *pb.Event) Receipt {
	r := Receipt{Revision: e.GetRevision(), Time: e.GetTime().AsTime(), Warnings: e.GetWarnings()}
	copy(r.Content[:], e.GetCommandDigest())
	return r
}

// Receipts remembers a tenant's latest commands that had an id. The zero value is empty, and it is safe for
// concurrent use.
type Receipts struct {
	mu sync.Mutex
	// ring holds no pointers, so the garbage collector passes over it. Once it is full, oldest is the next to go.
	ring     []storedReceipt
	oldest   int
	places   map[Digest]int32
	warnings map[int64][]string
}

type storedReceipt struct {
	key, content     Digest
	revision, micros int64
}

// Add remembers the command of an event, if it had an id.
func (r *Receipts) Add(e *pb.Event) {
	if e.GetCommandId() != "" {
		r.put(CommandKey(e.GetCaller(), e.GetCommandId()), ReceiptOf(e))
	}
}

func (r *Receipts) put(key Digest, receipt Receipt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.places == nil {
		r.places, r.warnings = map[Digest]int32{}, map[int64][]string{}
	}
	place := len(r.ring)
	if place < keptReceipts {
		r.ring = append(r.ring, storedReceipt{})
	} else {
		place, r.oldest = r.oldest, (r.oldest+1)%keptReceipts
		delete(r.places, r.ring[place].key)
		delete(r.warnings, r.ring[place].revision)
	}
	r.ring[place] = storedReceipt{key, receipt.Content, receipt.Revision, receipt.Time.UnixMicro()}
	r.places[key] = int32(place)
	if len(receipt.Warnings) > 0 {
		r.warnings[receipt.Revision] = receipt.Warnings
	}
}

// Find returns the receipt for a CommandKey.
func (r *Receipts) Find(key Digest) (Receipt, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	place, ok := r.places[key]
	if !ok {
		return Receipt{}, false
	}
	s := r.ring[place]
	return Receipt{s.revision, time.UnixMicro(s.micros).UTC(), s.content, r.warnings[s.revision]}, true
}
