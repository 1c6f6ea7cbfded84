package qemutest

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"example.com/mcnic/sim/verilator"
)

// The messages of QEMU's x-pci-proxy-dev (include/hw/remote/mpqemu-link.h).
const (
	messageMemoryMap = iota
	messageReply
	messageConfigWrite
	messageConfigRead
	messageBARWrite
	messageBARRead
	messageInterruptFiles
	messageReset

	headerBytes = 16
)

// Offsets and bits of PCI configuration space.
const (
	configCommand      = 0x04
	configStatus       = 0x06
	configClass        = 0x08
	configAppBAR       = 0x18 // BAR 2, as on Corundum
	configInterruptPin = 0x3d

	commandINTxDisable = 1 << 10
	statusInterrupt    = 1 << 3
)

// interruptInput is where INTA of Slot arrives on the q35 machine.
const interruptInput = "/machine/q35/ioapic unnamed-gpio-in 23"

var littleEndian = binary.LittleEndian

// defect is something wrong with a card, which the guest must notice.
type defect int

const (
	noDefect defect = iota
	noCore
	interruptCut
)

// card is a PCI function with Corundum's identity, and the core behind BAR 2.
type card struct {
	core   *verilator.Conn
	defect defect
	// qtest drives the interrupt line, which the proxy can do only under KVM.
	qtest        io.Writer
	qtestReplies *bufio.Reader

	// mu makes a change to the core and to the line one step, so that the guest
	// cannot poll a frame away before its interrupt is raised.
	mu               sync.Mutex
	config, writable [256]byte
	line             bool
}

func newCard(core *verilator.Conn, qtest io.ReadWriter, defect defect) *card {
	c := &card{core: core, defect: defect, qtest: qtest, qtestReplies: bufio.NewReader(qtest)}
	const corundum, ethernetController, intA = 0x1001_1234, 0x0200_0000, 1
	littleEndian.PutUint32(c.config[:], corundum)
	littleEndian.PutUint32(c.config[configClass:], ethernetController)
	c.config[configInterruptPin] = intA
	littleEndian.PutUint16(c.writable[configCommand:], commandINTxDisable|0b110) // and bus master, memory
	littleEndian.PutUint32(c.writable[configAppBAR:], -core.Size())
	c.writable[configInterruptPin-1] = 0xff // the line's number
	return c
}

// serve answers QEMU until it hangs up. A plain read drops the descriptors that
// come with some messages.
func (c *card) serve(proxy io.ReadWriter) error {
	var header [headerBytes]byte
	var buffer [256]byte
	for {
		if _, err := io.ReadFull(proxy, header[:]); err != nil {
			return nil
		}
		kind, size := littleEndian.Uint32(header[:]), littleEndian.Uint64(header[8:])
		if size > uint64(len(buffer)) {
			return fmt.Errorf("QEMU sent message %d with %d bytes", kind, size)
		}
		if _, err := io.ReadFull(proxy, buffer[:size]); err != nil {
			return err
		}
		if kind == messageMemoryMap || kind == messageInterruptFiles {
			continue
		}
		value, err := c.access(kind, buffer[:])
		if err != nil {
			return err
		}
		if err := binary.Write(proxy, littleEndian, [3]uint64{messageReply, 8, uint64(value)}); err != nil {
			return err
		}
	}
}

func (c *card) access(kind uint32, payload []byte) (uint32, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch kind {
	case messageConfigRead, messageConfigWrite:
		return c.accessConfig(kind == messageConfigWrite, payload)
	case messageBARRead, messageBARWrite:
		return c.accessBAR(kind == messageBARWrite, payload)
	case messageReset:
		return 0, nil
	}
	return 0, fmt.Errorf("QEMU sent the unknown message %d", kind)
}

func (c *card) accessConfig(write bool, payload []byte) (uint32, error) {
	offset, written, length := littleEndian.Uint32(payload), payload[4:8], littleEndian.Uint32(payload[8:])
	if length > 4 || offset > uint32(len(c.config))-length {
		return 0, nil
	}
	var read [4]byte
	copy(read[:length], c.config[offset:])
	if !write {
		return littleEndian.Uint32(read[:]), nil
	}
	for i, mask := range c.writable[offset : offset+length] {
		c.config[int(offset)+i] = read[i]&^mask | written[i]&mask
	}
	return 0, c.driveLine()
}

func (c *card) accessBAR(write bool, payload []byte) (uint32, error) {
	offset, value, size := littleEndian.Uint32(payload)%c.core.Size(), littleEndian.Uint32(payload[8:]), littleEndian.Uint32(payload[16:])
	switch {
	case size != 4 || offset%4 != 0:
		return 0, fmt.Errorf("the guest made a %d-byte access at %#x", size, offset)
	case c.defect == noCore && write:
		return 0, fmt.Errorf("the guest wrote at %#x of a region that holds no core", offset)
	case c.defect == noCore:
		return 0, nil
	case write:
		return 0, errors.Join(c.core.Write32(offset, value), c.sampleInterrupt())
	}
	return c.core.Read32(offset)
}

// exchange puts frames on the wire, and returns what the core has let out since the last call.
func (c *card) exchange(frames ...verilator.Frame) (verilator.Result, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	result, err := c.core.Exchange(verilator.Traffic{RX: frames})
	return result, errors.Join(err, c.sampleInterrupt())
}

func (c *card) sampleInterrupt() error {
	raised, err := c.core.Interrupt()
	c.config[configStatus] = 0
	if raised {
		c.config[configStatus] = statusInterrupt
	}
	return errors.Join(err, c.driveLine())
}

func (c *card) masked() bool {
	return littleEndian.Uint16(c.config[configCommand:])&commandINTxDisable != 0
}

func (c *card) driveLine() error {
	line := c.config[configStatus]&statusInterrupt != 0 && !c.masked() && c.defect != interruptCut
	if line == c.line {
		return nil
	}
	c.line = line
	if _, err := fmt.Fprintln(c.qtest, "set_irq_in", interruptInput, map[bool]int{true: 1}[line]); err != nil {
		return err
	}
	reply, err := c.qtestReplies.ReadString('\n')
	if reply != "OK\n" {
		return errors.Join(fmt.Errorf("QEMU answered %q to set_irq_in", reply), err)
	}
	return nil
}
