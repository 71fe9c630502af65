package cow

// Diff calls changed for each key whose value differs between two maps, in no particular order. A key that a map
// lacks has the zero value there. Parts that the maps share are not visited.
func Diff[V comparable](before, after Map[V], changed func(k Key, before, after V)) {
	diff(before.root, after.root, 0, changed)
}

func diff[V comparable](a, b *node[V], shift uint, changed func(Key, V, V)) {
	if a == b {
		return
	}
	if a == nil || b == nil || shift >= hashBits {
		diffByLookup(a, b, shift, changed)
		return
	}
	for slots := a.entryMap | a.childMap | b.entryMap | b.childMap; slots != 0; slots &= slots - 1 {
		bit := slots & -slots
		switch {
		case (a.entryMap|b.entryMap)&bit == 0:
			diff(a.child(bit), b.child(bit), shift+levelBits, changed)
		case a.entryMap&b.entryMap&bit != 0 && a.entries[rank(a.entryMap, bit)] == b.entries[rank(b.entryMap, bit)]:
		default:
			diffByLookup(a.only(bit), b.only(bit), shift, changed)
		}
	}
}

func (n *node[V]) child(bit uint32) *node[V] {
	if n.childMap&bit == 0 {
		return nil
	}
	return n.children[rank(n.childMap, bit)]
}

// only returns a view of one of n's slots.
func (n *node[V]) only(bit uint32) *node[V] {
	view := &node[V]{entryMap: n.entryMap & bit, childMap: n.childMap & bit}
	if view.entryMap != 0 {
		view.entries = n.entries[rank(n.entryMap, bit):][:1]
	}
	if view.childMap != 0 {
		view.children = n.children[rank(n.childMap, bit):][:1]
	}
	return view
}

func diffByLookup[V comparable](a, b *node[V], shift uint, changed func(Key, V, V)) {
	var zero V
	a.each(func(k Key, old V) bool {
		if e := b.find(k, shift); e == nil {
			changed(k, old, zero)
		} else if e.value != old {
			changed(k, old, e.value)
		}
		return true
	})
	b.each(func(k Key, v V) bool {
		if a.find(k, shift) == nil {
			changed(k, zero, v)
		}
		return true
	})
}
