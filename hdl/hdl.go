// Package hdl carries the RTL, so that a program can build a simulator or
// hand the sources to a synthesis tool without a checkout.
package hdl

import "embed"

// Sources holds mcnic_core and all that it needs under "rtl/", and the adapter
// for Corundum, mcnic_corundum, under "corundum/".
//
//go:embed rtl/*.sv corundum/*.sv
var Sources embed.FS
