//go:build !(amd64 || arm64 || riscv64)

package mmio

import "sync/atomic"

// On 32-bit Arm and the like, a call that is not inlined cannot be merged or
// dropped, and accesses to one device stay in order. Atomic operations on
// ordinary memory supply the barriers that this processor has.
var barrier atomic.Uint32

//go:noinline
func load32(word *uint32) uint32 {
	value := *word
	barrier.Store(0)
	return value
}

//go:noinline
func store32(word *uint32, value uint32) {
	barrier.Store(0)
	*word = value
}
