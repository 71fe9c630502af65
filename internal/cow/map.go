// Package cow is a copy-on-write map from strings, a hash array mapped trie.
//
// Copying a Map takes a snapshot in constant time, readers of a snapshot need no lock, and two snapshots can be
// compared at a cost that follows their difference. That is what lets checks run while a command is being decided,
// and lets projectors learn what an event changed. The B-tree packages that offer snapshots compare about twenty
// strings in a lookup among a million, and the trie packages have no cheap diff or batched edit.
package cow

import (
	"hash/maphash"
	"iter"
	"math/bits"
	"slices"
)

const (
	levelBits = 5
	hashBits  = 64
)

// The seed differs between runs, so that nobody can choose ids that collide. So does the order of iteration.
var seed = maphash.MakeSeed()

// Key is a string with its hash.
type Key struct {
	hash uint64
	name string
}

// KeyOf hashes name.
func KeyOf(name string) Key { return Key{maphash.String(seed, name), name} }

// String returns the name that the key was made from.
func (k Key) String() string { return k.name }

// An Owner may change in place the nodes that it made. Use a new one after every snapshot that is kept.
type Owner struct{ _ byte }

// Map maps strings to values. The zero Map is empty.
type Map[V comparable] struct{ root *node[V] }

// Set is a Map with no values.
type Set = Map[struct{}]

type entry[V comparable] struct {
	value V
	key   Key
}

// A node's slot holds an entry, a child or nothing. Past the hash's last bit, entries is a plain list.
type node[V comparable] struct {
	entryMap, childMap uint32
	entries            []entry[V]
	children           []*node[V]
	owner              *Owner
}

func slot(k Key, shift uint) uint32 { return 1 << (k.hash >> shift & (1<<levelBits - 1)) }

func rank(bitmap, bit uint32) int { return bits.OnesCount32(bitmap & (bit - 1)) }

// Empty reports whether the map has no entries.
func (m Map[V]) Empty() bool { return m.root == nil }

// Get returns the value for k, or the zero value.
func (m Map[V]) Get(k Key) V {
	if e := m.root.find(k, 0); e != nil {
		return e.value
	}
	var zero V
	return zero
}

// Has reports whether k is in the map.
func (m Map[V]) Has(k Key) bool { return m.root.find(k, 0) != nil }

func (n *node[V]) find(k Key, shift uint) *entry[V] {
	for ; n != nil; shift += levelBits {
		if shift >= hashBits {
			if i := n.indexOf(k); i >= 0 {
				return &n.entries[i]
			}
			return nil
		}
		bit := slot(k, shift)
		if n.entryMap&bit != 0 {
			if e := &n.entries[rank(n.entryMap, bit)]; e.key == k {
				return e
			}
			return nil
		}
		if n.childMap&bit == 0 {
			return nil
		}
		n = n.children[rank(n.childMap, bit)]
	}
	return nil
}

func (n *node[V]) indexOf(k Key) int {
	return slices.IndexFunc(n.entries, func(e entry[V]) bool { return e.key == k })
}

func (n *node[V]) ownedBy(o *Owner) *node[V] {
	switch {
	case n == nil:
		return &node[V]{owner: o}
	case n.owner == o:
		return n
	}
	return &node[V]{n.entryMap, n.childMap, slices.Clone(n.entries), slices.Clone(n.children), o}
}

// Put sets the value for k.
func (m *Map[V]) Put(o *Owner, k Key, v V) { m.root = m.root.put(o, entry[V]{v, k}, 0) }

// Add puts k in the map with the zero value.
func (m *Map[V]) Add(o *Owner, k Key) {
	if !m.Has(k) {
		m.root = m.root.put(o, entry[V]{key: k}, 0)
	}
}

func (n *node[V]) put(o *Owner, e entry[V], shift uint) *node[V] {
	n = n.ownedBy(o)
	if shift >= hashBits {
		if i := n.indexOf(e.key); i >= 0 {
			n.entries[i] = e
		} else {
			n.entries = append(n.entries, e)
		}
		return n
	}
	bit := slot(e.key, shift)
	i, c := rank(n.entryMap, bit), rank(n.childMap, bit)
	switch {
	case n.childMap&bit != 0:
		n.children[c] = n.children[c].put(o, e, shift+levelBits)
	case n.entryMap&bit == 0:
		n.entryMap |= bit
		n.entries = slices.Insert(n.entries, i, e)
	case n.entries[i].key == e.key:
		n.entries[i] = e
	default:
		child := &node[V]{owner: o, entries: make([]entry[V], 0, 2)}
		child.put(o, n.entries[i], shift+levelBits).put(o, e, shift+levelBits)
		n.entryMap &^= bit
		n.entries = slices.Delete(n.entries, i, i+1)
		n.childMap |= bit
		n.children = slices.Insert(n.children, c, child)
	}
	return n
}

// Delete removes k.
func (m *Map[V]) Delete(o *Owner, k Key) {
	if m.Has(k) {
		m.root = m.root.remove(o, k, 0)
	}
}

// remove requires that k is below n. It returns nil for a node that ends up empty.
func (n *node[V]) remove(o *Owner, k Key, shift uint) *node[V] {
	n = n.ownedBy(o)
	switch bit := slot(k, shift); {
	case shift >= hashBits:
		i := n.indexOf(k)
		n.entries = slices.Delete(n.entries, i, i+1)
	case n.entryMap&bit != 0:
		i := rank(n.entryMap, bit)
		n.entryMap &^= bit
		n.entries = slices.Delete(n.entries, i, i+1)
	default:
		c := rank(n.childMap, bit)
		if n.children[c] = n.children[c].remove(o, k, shift+levelBits); n.children[c] == nil {
			n.childMap &^= bit
			n.children = slices.Delete(n.children, c, c+1)
		}
	}
	if len(n.entries)+len(n.children) == 0 {
		return nil
	}
	return n
}

// All yields every entry, in no particular order. The map must not be changed meanwhile.
func (m Map[V]) All() iter.Seq2[Key, V] {
	return func(yield func(Key, V) bool) { m.root.each(yield) }
}

func (n *node[V]) each(yield func(Key, V) bool) bool {
	if n == nil {
		return true
	}
	for _, e := range n.entries {
		if !yield(e.key, e.value) {
			return false
		}
	}
	for _, c := range n.children {
		if !c.each(yield) {
			return false
		}
	}
	return true
}

// Names returns the keys' names, sorted.
func (m Map[V]) Names() []string {
	var names []string
	for k := range m.All() {
		names = append(names, k.name)
	}
	slices.Sort(names)
	return names
}
