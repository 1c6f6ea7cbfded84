// Command prebuild puts the default simulator into a directory, for packages to
// install as PREFIX/lib/mcnic.
package main

import (
	"context"
	"fmt"
	"os"

	"example.com/mcnic/sim/verilator"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: prebuild DIRECTORY")
		os.Exit(2)
	}
	path, err := verilator.Prebuild(context.Background(), verilator.Config{Progress: os.Stderr}, os.Args[1])
	if err != nil {
		fmt.Fprintln(os.Stderr, "prebuild:", err)
		os.Exit(1)
	}
	fmt.Println(path)
}
