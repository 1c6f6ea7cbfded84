package driver

import (
	"math/rand/v2"
	"testing"
)

func TestWaitlistIsAMapThatSkipsNobody(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 3))
	var list waitlist[int, int]
	model, owed := map[int]int{}, map[int]bool{}
	for step := range 100_000 {
		key := r.IntN(500)
		_, present := model[key]
		if list.has(key) != present {
			t.Fatalf("step %d: has(%d) is not %t", step, key, present)
		}
		if growing := step/5000%2 == 0; growing == (r.IntN(50) > 0) {
			if model[key] = step; list.put(key, step) == present {
				t.Fatalf("step %d: put(%d) is wrong", step, key)
			}
		} else {
			delete(model, key)
			delete(owed, key)
			if list.remove(key) != present {
				t.Fatalf("step %d: remove(%d) is wrong", step, key)
			}
		}
		if next, ok := list.nextTurn(); ok {
			if delete(owed, next.key); next.value != model[next.key] {
				t.Fatalf("step %d: %d has value %d, want %d", step, next.key, next.value, model[next.key])
			}
			continue
		}
		if len(owed) > 0 || list.len() != len(model) {
			t.Fatalf("step %d: %v had no turn; %d entries, want %d", step, owed, list.len(), len(model))
		}
		list.roomFreed()
		for key := range model {
			owed[key] = true
		}
	}
}

func TestWaitlistGivesMemoryBack(t *testing.T) {
	var list waitlist[int, int]
	for key := range 10_000 {
		list.put(key, key)
	}
	for key := range 9_999 {
		list.remove(key)
	}
	if cap(list.entries) > 8 || len(list.index) > 8 {
		t.Errorf("one entry keeps room for %d, and an index of %d", cap(list.entries), len(list.index))
	}
}
