package verilator_test

import (
	"context"
	"fmt"
	"log"

	"example.com/mcnic/driver"
	"example.com/mcnic/sim/verilator"
)

// The driver turns on strict mode, and the RTL drops an LLDP frame.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	simulator, err := verilator.Start(context.Background(), verilator.Config{ManualTime: true})
	check(err)
	defer simulator.Close()
	conn, err := simulator.Dial()
	check(err)
	defer conn.Close()

	card, err := driver.Probe(conn)
	check(err)
	owner, err := driver.Own(card)
	check(err)
	check(owner.SetMode(driver.Mode{Strict: true}))
	check(owner.Enable())

	lldp := make([]byte, 60)
	copy(lldp, []byte{0x01, 0x80, 0xc2, 0, 0, 0x0e, 2, 0, 0, 0, 0, 1, 0x88, 0xcc})
	result, err := conn.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: lldp}}})
	check(err)
	fmt.Println(result.RX.FramesIn, "in,", len(result.RX.Frames), "out")
}
