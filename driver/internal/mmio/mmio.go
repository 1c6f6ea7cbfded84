// Package mmio maps a device's registers into memory once, and reaches each
// with exactly one aligned 32-bit load or store.
package mmio

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxSize is the most of a region that is mapped. It suits a 32-bit process.
const MaxSize = 1 << 30

// ErrFault means that the kernel took the mapping away, as when a card is removed.
var ErrFault = errors.New("the device's memory is no longer mapped")

// Region is mapped device memory. It is safe for concurrent use.
type Region struct {
	size uint32

	mu      sync.RWMutex // keeps Close from unmapping under an access
	mapping []byte       // whole pages; nil once closed
	start   int          // of the region within mapping
}

// Map maps size bytes that start skip bytes after the page at pageOffset in
// file. The mapping outlives the file.
func Map(file *os.File, pageOffset int64, skip int, size uint64) (*Region, error) {
	size = min(size, MaxSize) &^ 3
	if size == 0 || skip < 0 || skip%4 != 0 {
		return nil, fmt.Errorf("a region of %d bytes at offset %#x holds no aligned register", size, skip)
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	r := &Region{size: uint32(size), start: skip}
	controlErr := raw.Control(func(fd uintptr) {
		r.mapping, err = unix.Mmap(int(fd), pageOffset, skip+int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	})
	if err = errors.Join(err, controlErr); err != nil {
		return nil, &os.PathError{Op: "mmap", Path: file.Name(), Err: err}
	}
	return r, nil
}

// Size is the region's size in bytes.
func (r *Region) Size() uint32 { return r.size }

// Read32 loads the word at offset.
func (r *Region) Read32(offset uint32) (value uint32, err error) {
	err = r.access(offset, func(word *uint32) { value = load32(word) })
	return value, err
}

// Write32 stores the word at offset.
func (r *Region) Write32(offset, value uint32) error {
	return r.access(offset, func(word *uint32) { store32(word, value) })
}

func (r *Region) access(offset uint32, touch func(*uint32)) (err error) {
	if err := CheckRange(offset, 1, r.size); err != nil {
		return err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.mapping == nil {
		return os.ErrClosed
	}
	// Without this, the SIGBUS from a removed card would end the program.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = ErrFault
		}
	}()
	// Arithmetic on the slice's address, as a nil check of it would read the device.
	touch((*uint32)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(r.mapping)), r.start+int(offset))))
	return nil
}

// Close unmaps the region.
func (r *Region) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	mapping := r.mapping
	if mapping == nil {
		return nil
	}
	r.mapping = nil
	return unix.Munmap(mapping)
}

// CheckRange refuses words at offset that are misaligned or not all within size.
func CheckRange(offset uint32, words int, size uint32) error {
	if offset%4 != 0 {
		return fmt.Errorf("offset %#x is not a multiple of 4", offset)
	}
	if uint64(offset)+4*uint64(words) > uint64(size) {
		return fmt.Errorf("the access at offset %#x goes past the end of the registers at %#x", offset, size)
	}
	return nil
}
