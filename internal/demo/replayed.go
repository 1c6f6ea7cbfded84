package demo

import (
	"context"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/groupmac"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/replay"
	"example.com/mcnic/sim/verilator"
)

// Replayed sends the feeds straight through the simulated core, which needs no
// privilege. Progress gets the steps of the simulator's build.
func Replayed(ctx context.Context, progress io.Writer, tell func(Step)) error {
	filter, err := replay.NewFilter([]joins.Join{wanted}, false)
	if err != nil {
		return err
	}
	claim := fmt.Sprintf("The simulated card (the RTL) joins %v. Of three feeds to one MAC, it passes only that.", wanted)
	return show(tell).checkFeeds(claim, whileJoined, func(t trial) (int, uint64, error) {
		frame, err := t.frame()
		if err != nil {
			return 0, 0, err
		}
		report, err := replay.Run(ctx, replay.Job{Card: verilator.Config{Progress: progress}, Filter: filter, Source: &repeater{frame, framesPerFeed}})
		return int(report.FramesOut), report.Verdicts[t.verdict.String()], err
	})
}

func (t trial) frame() ([]byte, error) {
	destination := groupmac.Of(t.group)
	ethernet := &layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, 1}, DstMAC: destination[:], EthernetType: layers.EthernetTypeIPv4}
	ip := &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: t.source.AsSlice(), DstIP: t.group.AsSlice()}
	udp := &layers.UDP{SrcPort: feedPort, DstPort: feedPort}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp, gopacket.Payload("mcnic"))
	return buffer.Bytes(), err
}

// repeater is a capture of one frame, many times.
type repeater struct {
	frame []byte
	left  int
}

func (r *repeater) Next() (capture.Frame, error) {
	if r.left == 0 {
		return capture.Frame{}, io.EOF
	}
	r.left--
	return capture.Frame{Data: r.frame, Length: len(r.frame)}, nil
}
