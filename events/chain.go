package events

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

const saltBytes = 16

// Hash is a record's place in its chain. The zero Hash comes before the first record.
type Hash [sha256.Size]byte

// HashSecret returns what the log stores of a key's secret. The secret is random, so a fast hash is enough.
func HashSecret(secret string) Hash { return sha256.Sum256([]byte(secret)) }

// Record is a *pb.Event or a *pb.Decision.
type Record interface {
	proto.Message
	GetSeal() *pb.Seal
}

var canonicals = sync.Pool{New: func() any { return new(canonical) }}

// encode returns a record's canonical form. Put it back in canonicals after use.
func encode(r Record) *canonical {
	c := canonicals.Get().(*canonical)
	c.reset()
	c.message(r)
	return c
}

func (c *canonical) privateDigest(salt []byte) []byte {
	digest := sha256.Sum256(bytes.Join([][]byte{salt, []byte("["), bytes.TrimSuffix(c.private, []byte(",")), []byte("]")}, nil))
	return digest[:]
}

func (c *canonical) hash(previous Hash, privateDigest []byte) Hash {
	var digest Hash
	copy(digest[:], privateDigest)
	// The private values are no longer needed, so their buffer serves to join the hash's input.
	c.private = append(append(append(c.private[:0], previous[:]...), digest[:]...), c.public...)
	return sha256.Sum256(c.private)
}

// seal returns the seal that links r to the record before it, and r's own hash.
func seal(previous Hash, r Record) (*pb.Seal, Hash) {
	c := encode(r)
	defer canonicals.Put(c)
	s := new(pb.Seal)
	if c.secret {
		s.Salt = make([]byte, saltBytes)
		rand.Read(s.Salt)
		s.PrivateDigest = c.privateDigest(s.Salt)
	}
	hash := c.hash(previous, s.PrivateDigest)
	s.Hash = hash[:]
	return s, hash
}

// Verify checks that r is unchanged and follows the record whose hash is previous, and returns r's own hash. A
// redacted record passes: see Redacted.
func Verify(previous Hash, r Record) (Hash, error) {
	c := encode(r)
	defer canonicals.Put(c)
	s := r.GetSeal()
	switch {
	case c.unknown:
		return Hash{}, errors.New("it has a field that this release does not know; it was written by a newer one, or damaged")
	case len(s.GetPrivateDigest()) != 0 && len(s.GetPrivateDigest()) != sha256.Size,
		len(s.GetSalt()) == 0 && c.secret,
		len(s.GetSalt()) != 0 && (len(s.GetSalt()) != saltBytes || !bytes.Equal(c.privateDigest(s.GetSalt()), s.GetPrivateDigest())):
		return Hash{}, errors.New("its attributes, claims or context were changed")
	}
	hash := c.hash(previous, s.GetPrivateDigest())
	if !bytes.Equal(hash[:], s.GetHash()) {
		return Hash{}, errors.New("its hash does not follow from its content and the record before it")
	}
	return hash, nil
}

// Redacted reports whether r's attributes, claims and context were taken out after it was sealed.
func Redacted(r Record) bool {
	return len(r.GetSeal().GetPrivateDigest()) > 0 && len(r.GetSeal().GetSalt()) == 0
}

// ChainPosition is a place in a decision chain. The zero value is its start.
type ChainPosition struct {
	Index int64
	Hash  Hash
}

// Pass moves p past d, if d is the next record of the tenant's chain and is unchanged.
func (p *ChainPosition) Pass(tenant, chain string, d *pb.Decision) error {
	switch {
	case d.GetIndex() != p.Index+1:
		return fmt.Errorf("found record %d in its place", d.GetIndex())
	case d.GetTenant() != tenant || d.GetChain() != chain:
		return errors.New("it belongs to another chain")
	}
	hash, err := Verify(p.Hash, d)
	if err == nil {
		*p = ChainPosition{d.GetIndex(), hash}
	}
	return err
}
