package main

import (
	"context"
	"os"
	"strings"
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func TestSimServesItsSocketUntilInterrupted(t *testing.T) {
	cosim.NeedTools(t)
	cosim.Start(t, verilator.Config{DataWidth: 512}) // so that the wait below covers no build
	socket := testenv.SocketPath(t, "card.sock")
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var output strings.Builder
	status := make(chan int)
	go func() {
		status <- execute(ctx, []string{"sim", "--socket", socket, "--width", "512", "--json"}, nil, &output, &output)
	}()
	testenv.WaitFor(t, "the socket", func() bool {
		_, err := os.Stat(socket)
		return err == nil
	})
	conn, err := verilator.Dial(socket)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if width, err := conn.Read32(regmap.DataWidthOffset); width != 512 {
		t.Errorf("the card is %d bits wide: %v", width, err)
	}
	if second := run(t, "sim", "--socket", socket); second.status != exitFailed || !strings.Contains(second.stderr, "is in use") {
		t.Errorf("a second card on the socket gave %+v", second)
	}
	interrupt()
	if got := <-status; got != exitDone || !strings.Contains(output.String(), `"device": "sim:`+socket) {
		t.Errorf("status %d and %q", got, &output)
	}
	if _, err := os.Stat(socket); err == nil {
		t.Error("the socket is still there")
	}
}

func TestSimRefusesWrongUsage(t *testing.T) {
	for args, want := range map[string]string{
		"sim":                                  "--socket is missing",
		"sim --socket s --width 7":             "power of two",
		"sim --socket s --wire a --netdev a":   "its own name",
		"sim --socket s --wire a/b":            "cannot name an interface",
		"sim --socket s --trace - --width 512": "needs a file",
	} {
		if got := run(t, strings.Fields(args)...); got.status != exitUsage || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: %+v, want %q", args, got, want)
		}
	}
}
