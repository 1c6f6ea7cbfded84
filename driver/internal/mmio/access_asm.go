//go:build amd64 || arm64 || riscv64

package mmio

// These are in assembly because sync/atomic will not do: its store is XCHG on
// amd64 and AMOSWAP on riscv64, which a device sees as a read and a write.

//go:noescape
func load32(word *uint32) uint32

//go:noescape
func store32(word *uint32, value uint32)
