package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/flow"
	"example.com/mcnic/internal/joinset"
)

func init() { register(newRecvCommand) }

const recvBuffer = 64 << 20

// recvCommand holds the flags of "mcnic recv".
type recvCommand struct {
	*trafficFlags
	joins    *joinFlags
	interval time.Duration
}

// recvResult is what "mcnic recv" prints.
type recvResult struct {
	Port uint16 `json:"port"`
	flow.Report
	// Dropped is what this program's host discarded, by reason.
	Dropped map[string]uint64 `json:"dropped"`
}

func newRecvCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recv JOIN...",
		Short: "Join groups, and show the rate and loss of what arrives",
		Long: `Join groups for as long as the command runs, and measure each sender's datagrams to
one UDP port. Loss is known for those of "mcnic send": it counts the gaps between
the first and the last that arrived. The status is 1 if --count is not reached.

Joins are written as for "mcnic join", but MACs and tags do not apply. The port is
that of the arguments or --port, and never one in a joins file.

` + trafficHelp,
		Example: `  mcnic recv 239.1.1.1:5004 --duration 10s
  mcnic recv 10.0.0.5@232.1.1.1 --vlan 100 --count 1000 --json`,
	}
	r := &recvCommand{trafficFlags: addTrafficFlags(cmd), joins: addJoinFlags(cmd)}
	cmd.Flags().DurationVar(&r.interval, "interval", time.Second, "show the rate on standard error every `TIME`; 0 is never")
	cmd.Args, cmd.RunE = cobra.ArbitraryArgs, r.run
	return cmd
}

func (r *recvCommand) wanted(cmd *cobra.Command, args []string) ([]joinset.State, error) {
	args, err := r.takePorts(cmd, args)
	if err != nil {
		return nil, err
	}
	list, err := r.joins.parse(cmd, args)
	if err != nil {
		return nil, err
	}
	for _, join := range list {
		if join.IsMAC() || join.Tag != 0 {
			return nil, usagef("%v: MACs and tags are the operator's; give those to 'mcnic join'", join)
		}
	}
	if len(list) == 0 {
		return nil, usagef("no group to receive; give one such as 239.1.1.1:5004")
	}
	states, _, err := joinset.Merge(list)
	return states, err
}

func (r *recvCommand) run(cmd *cobra.Command, args []string) (err error) {
	if err := checkInterval("interval", r.interval); err != nil && r.interval != 0 {
		return err
	}
	states, err := r.wanted(cmd, args)
	if err != nil {
		return err
	}
	nic, err := r.open(cmd)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, nic.Close()) }()
	conn, vlans, err := r.listen(nic, states)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "listening on port %d\n", r.port)

	var meter flow.Meter
	var ticker sync.WaitGroup
	ctx, stop := context.WithCancel(cmd.Context())
	ticker.Go(func() { showRate(ctx, cmd.ErrOrStderr(), &meter, r.interval) })
	err = meter.Receive(ctx, conn, vlans, r.limits)
	stop()
	ticker.Wait()

	result := recvResult{r.port, meter.Report(), map[string]uint64{}}
	for ifc := range vlans {
		for reason, count := range ifc.DataCounters().Dropped {
			result.Dropped[reason] += count
		}
	}
	if err == nil && result.Datagrams < r.limits.Count {
		err = fmt.Errorf("%d of %d datagrams arrived; 'mcnic why GROUP' tells what the filter does with them", result.Datagrams, r.limits.Count)
	}
	return errors.Join(err, r.print(cmd, result))
}

func (r *recvCommand) listen(nic *mcnic.NIC, states []joinset.State) (*hostside.PacketConn, map[*hostside.Interface]uint16, error) {
	vlans := map[*hostside.Interface]uint16{}
	memberships := make([]hostside.Membership, len(states))
	for i, state := range states {
		ifc, err := nic.VLAN(int(state.VLAN))
		if err != nil {
			return nil, nil, err
		}
		vlans[ifc] = state.VLAN
		memberships[i] = hostside.Membership{Interface: ifc, Group: state.Group, Filter: hostside.Filter{Sources: state.Sources}}
		if state.Exclude {
			memberships[i].Filter.Mode = hostside.Exclude
		}
	}
	conn, err := nic.ListenUDP(int(r.port))
	if err != nil {
		return nil, nil, err
	}
	return conn, vlans, errors.Join(conn.SetReadBuffer(recvBuffer), conn.SetMemberships(memberships...))
}

func showRate(ctx context.Context, w io.Writer, meter *flow.Meter, interval time.Duration) {
	ticks, since := time.Tick(interval), time.Now()
	var before flow.Report
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		now, seconds := meter.Report(), time.Since(since).Seconds()
		rate := describeRate(float64(now.Datagrams-before.Datagrams)/seconds, 8*float64(now.Bytes-before.Bytes)/seconds)
		fmt.Fprintf(w, "%s; %d received, %d lost\n", rate, now.Datagrams, now.Lost)
		before, since = now, time.Now()
	}
}

func (r *recvCommand) print(cmd *cobra.Command, result recvResult) error {
	if n := result.Dropped["no_listener"]; n > 0 && result.Datagrams == 0 {
		notef(cmd, "%d datagrams came to another port than %d; write the group as GROUP:PORT", n, r.port)
	}
	if len(result.Flows) == flow.MaxFlows {
		notef(cmd, "only the first %d flows are listed", flow.MaxFlows)
	}
	if *r.asJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	if result.Datagrams == 0 {
		_, err := fmt.Fprintln(cmd.OutOrStdout(), "nothing arrived")
		return err
	}
	t := newTable("SOURCE", "GROUP", "VLAN", "DATAGRAMS", "RATE", "LOST", "REPEATED", "REORDERED")
	for _, f := range result.Flows {
		cells := []any{f.Source, f.Group, f.VLAN, f.Datagrams, describeRate(f.DatagramsPerSecond, f.BitsPerSecond), "unknown"}
		if f.Numbered {
			lost := fmt.Sprintf("%d (%.2f%%)", f.Lost, 100*float64(f.Lost)/(float64(f.Last-f.First)+1))
			cells = append(cells[:len(cells)-1], lost, f.Duplicates, f.Reordered)
		}
		t.row(cells...)
	}
	return t.print(cmd.OutOrStdout())
}
