package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/querier"
	"example.com/mcnic/internal/daemon"
)

// querierFlags holds --querier and the flags whose names start with it.
type querierFlags struct {
	flags  *pflag.FlagSet
	on     bool
	only   string
	config querier.Config
}

func (f *querierFlags) add(flags *pflag.FlagSet) {
	c := &f.config
	f.flags = flags
	flags.BoolVar(&f.on, "querier", false, "be the querier of each VLAN in use, unless a router with a lower address is, at --igmp-version and --mld-version")
	flags.StringVar(&f.only, "querier-only", "", "query in one `PROTOCOL` only: igmp or mld")
	flags.IntVar(&c.Robustness, "querier-robustness", querier.DefaultRobustness, "outlast `N`-1 lost messages; 1 to 7")
	flags.DurationVar(&c.QueryInterval, "querier-interval", querier.DefaultQueryInterval, "the `TIME` between General Queries")
	flags.DurationVar(&c.ResponseInterval, "querier-response-interval", querier.DefaultResponseInterval, "the `TIME` that hosts have to answer one")
	flags.IntVar(&c.StartupCount, "querier-startup-count", 0, "start with `N` queries close together (default the robustness)")
	flags.DurationVar(&c.StartupInterval, "querier-startup-interval", 0, "the `TIME` between those (default a quarter of --querier-interval)")
	flags.IntVar(&c.LastMemberCount, "querier-last-member-count", 0, "after a leave, ask `N` times for other listeners (default the robustness)")
	flags.DurationVar(&c.LastMemberInterval, "querier-last-member-interval", querier.DefaultLastMemberInterval, "the `TIME` between those queries")
	flags.BoolVar(&c.IgnoreOffSubnet, "querier-ignore-off-subnet", false, "the querier ignores IGMP from outside the VLAN's subnets")
	flags.BoolVar(&c.RequireRouterAlert, "querier-require-router-alert", false, "the querier ignores IGMP without the Router Alert option")
	flags.BoolVar(&c.IgnoreIGMPv1, "querier-ignore-igmpv1", false, "the querier ignores IGMPv1, whose hosts make every leave slow")
	flags.IntVar(&c.MaxGroups, "querier-max-groups", querier.DefaultMaxGroups, "the querier keeps `N` groups at most, for each VLAN and IP version")
	flags.IntVar(&c.MaxSources, "querier-max-sources", querier.DefaultMaxSources, "the querier keeps `N` sources at most, for each VLAN and IP version")
}

// parse sets c.Queriers, from the versions and level that c has already.
func (f *querierFlags) parse(c *daemon.Config) error {
	if err := f.checkGiven(); err != nil || !f.on {
		return err
	}
	versions, known := map[string][]hostside.Version{
		"": {c.IPv4.Version, c.IPv6.Version}, "igmp": {c.IPv4.Version}, "mld": {c.IPv6.Version},
	}[strings.ToLower(strings.TrimSpace(f.only))]
	if !known {
		return fmt.Errorf("--querier-only %q: use igmp or mld", f.only)
	}
	if c.IPv4.Level != hostside.Level2 {
		return fmt.Errorf("--querier needs --level 2, as level %v speaks no IGMP or MLD; drop one of the two", c.IPv4.Level)
	}
	for _, version := range versions {
		config := f.config
		config.Version = version
		if err := config.Validate(); err != nil {
			return errors.New("--querier: " + strings.TrimPrefix(err.Error(), hostside.ErrInvalid.Error()+": "))
		}
		c.Queriers = append(c.Queriers, config)
	}
	return nil
}

// checkGiven refuses what would otherwise be ignored in silence: a setting for a
// querier that is off, and a zero, which a querier.Config reads as its default.
func (f *querierFlags) checkGiven() (err error) {
	f.flags.Visit(func(flag *pflag.Flag) {
		switch value := flag.Value.String(); {
		case !strings.HasPrefix(flag.Name, "querier-"):
		case !f.on:
			err = cmp.Or(err, fmt.Errorf("--%s has no effect without a querier; add --querier", flag.Name))
		case value == "0" || value == "0s":
			err = cmp.Or(err, fmt.Errorf("--%s %s: use more than zero, or leave the flag out for its default", flag.Name, value))
		}
	})
	return err
}
