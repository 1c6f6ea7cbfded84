package main

import (
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/metrics"
	"example.com/mcnic/internal/msglog"
)

// observers holds the flags that make the daemon's work visible, and what they start.
type observers struct {
	metricsAddr, pcap string
	metricsGroups     int
	logMessages       bool

	server   *metrics.Server
	recorder *msglog.Recorder
}

func (o *observers) add(flags *pflag.FlagSet) {
	flags.StringVar(&o.metricsAddr, "metrics", "", "serve Prometheus metrics at http://`ADDR`/metrics, such as 127.0.0.1:9464")
	flags.IntVar(&o.metricsGroups, "metrics-groups", 0, fmt.Sprint("give the first `N` groups series of their own; at most ", metrics.MaxGroups))
	flags.BoolVar(&o.logMessages, "log-messages", false, "log each IGMP and MLD message, decoded")
	flags.StringVar(&o.pcap, "pcap", "", "write the IGMP and MLD frames that are sent and received to `FILE`")
}

func (o *observers) parse() (err error) {
	switch {
	case o.pcap == "-":
		return errors.New("--pcap needs a file; for a pipe use /dev/stdout")
	case o.metricsGroups < 0 || o.metricsGroups > metrics.MaxGroups:
		return fmt.Errorf("--metrics-groups %d: use 0 to %d", o.metricsGroups, metrics.MaxGroups)
	case o.metricsAddr == "" && o.metricsGroups > 0:
		return errors.New("--metrics-groups has no effect without a server; add --metrics 127.0.0.1:9464")
	case o.metricsAddr != "":
		if o.metricsAddr, err = metrics.ParseAddr(o.metricsAddr); err != nil {
			return fmt.Errorf("--metrics: %w", err)
		}
	}
	return nil
}

// startDaemon takes the port and the file first, so that the card is left alone
// if they cannot be had. The caller calls close, whether or not it fails.
func (o *observers) startDaemon(c daemon.Config) (d *daemon.Daemon, err error) {
	if o.metricsAddr != "" {
		if o.server, err = metrics.Listen(o.metricsAddr); err != nil {
			return nil, err
		}
	}
	if o.recorder = msglog.New(c.Logger); o.logMessages {
		c.OnMessage = o.recorder.Message
	}
	if o.pcap != "" {
		if err := o.recorder.Open(o.pcap); err != nil {
			return nil, err
		}
		c.OnFrame = o.recorder.Frame
	}
	if d, err = daemon.Start(c); err != nil {
		return nil, err
	}
	if o.recorder.Begin(); o.server != nil {
		o.server.Serve(d, o.metricsGroups, c.Logger)
		c.Logger.Info("serving metrics", "url", o.server.URL())
	}
	return d, nil
}

func (o *observers) close() {
	if o.server != nil {
		o.server.Close()
	}
	if o.recorder != nil {
		o.recorder.Close()
	}
}
