package main

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/spf13/cobra"

	"example.com/mcnic"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/flow"
	"example.com/mcnic/internal/progress"
)

func init() { register(newSendCommand) }

// maxSendSize is the largest payload that both IP versions take.
const maxSendSize = 65507

// sendCommand holds the flags of "mcnic send".
type sendCommand struct {
	*trafficFlags
	plan flow.Plan
	vlan string
	ttl  uint8
}

func newSendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send GROUP[:PORT]",
		Short: "Send numbered datagrams to a group",
		Long: `Send numbered UDP datagrams to a group, for "mcnic recv" to measure, until a limit
is reached or the command is interrupted.

` + trafficHelp,
		Example: `  mcnic send 239.1.1.1:5004 --rate 1000 --duration 10s
  mcnic send '[ff15::1]:5004' --netdev eth0 --size 8000 --count 100 --json`,
		Args: cobra.ExactArgs(1),
	}
	s := &sendCommand{trafficFlags: addTrafficFlags(cmd)}
	cmd.Flags().IntVar(&s.plan.Size, "size", 1000, fmt.Sprintf("`BYTES` of payload, %d to %d", flow.MinSize, maxSendSize))
	cmd.Flags().Float64Var(&s.plan.Rate, "rate", 100, "`N` datagrams a second; 0 is as fast as they go")
	cmd.Flags().Uint8Var(&s.ttl, "ttl", 1, "time to live or hop limit, `N` from 1 to 255; 1 stays on the link")
	cmd.Flags().StringVar(&s.vlan, "vlan", "0", "send on VLAN `N`, 0 (untagged) to 4094")
	cmd.RunE = s.run
	return cmd
}

// target checks the flags, sets the plan's destination, and returns the VLAN.
func (s *sendCommand) target(cmd *cobra.Command, args []string) (uint16, error) {
	switch {
	case s.plan.Size < flow.MinSize || s.plan.Size > maxSendSize:
		return 0, usagef("--size %d: use %d to %d bytes", s.plan.Size, flow.MinSize, maxSendSize)
	case s.plan.Rate < 0 || math.IsNaN(s.plan.Rate):
		return 0, usagef("--rate %v: give datagrams a second, or 0 for no limit", s.plan.Rate)
	case s.ttl == 0:
		return 0, usagef("--ttl 0 would send nothing; use 1 to 255")
	}
	args, err := s.takePorts(cmd, args)
	if err != nil {
		return 0, err
	}
	group, ok := flow.ParseGroup(args[0])
	if !ok {
		return 0, usagef("%q is not a multicast group; give one such as 239.1.1.1:5004 or [ff15::1]:5004", args[0])
	}
	s.plan.To, s.plan.Limits = netip.AddrPortFrom(group, s.port), s.limits
	return parseVLANFlag(s.vlan)
}

func (s *sendCommand) run(cmd *cobra.Command, args []string) (err error) {
	vlan, err := s.target(cmd, args)
	if err != nil {
		return err
	}
	nic, err := s.open(cmd)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, nic.Close()) }()
	conn, err := s.listen(nic, vlan)
	if err != nil {
		return err
	}
	line := progress.Start(cmd.ErrOrStderr(), "sending to "+s.plan.To.String())
	sent, err := flow.Send(cmd.Context(), conn, s.plan)
	line.Stop()
	switch {
	case err != nil:
		return fmt.Errorf("after %d datagrams: %w", sent.Datagrams, err)
	case *s.asJSON:
		return printJSON(cmd.OutOrStdout(), struct {
			Group netip.Addr `json:"group"`
			Port  uint16     `json:"port"`
			VLAN  uint16     `json:"vlan"`
			flow.Volume
		}{s.plan.To.Addr(), s.port, vlan, sent})
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "sent %d datagrams of %d bytes to %v in %.2f s (%s)\n",
		sent.Datagrams, s.plan.Size, s.plan.To, sent.Seconds, describeRate(sent.DatagramsPerSecond, sent.BitsPerSecond))
	return err
}

func (s *sendCommand) listen(nic *mcnic.NIC, vlan uint16) (*hostside.PacketConn, error) {
	ifc, err := nic.VLAN(int(vlan))
	if err != nil {
		return nil, err
	}
	conn, err := nic.ListenUDP(0)
	if err != nil {
		return nil, err
	}
	return conn, errors.Join(conn.SetMulticastInterface(ifc), conn.SetMulticastTTL(int(s.ttl)))
}
