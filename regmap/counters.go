package regmap

type counter struct {
	name  string
	rule  int
	drops bool
	help  string
}

// counters is in the order of the COUNTERS window; new ones go at the end.
var counters = []counter{
	{"pass_filter_off", 1, false, "The filter was off."},
	{"pass_promiscuous", 1, false, "Promiscuous mode was on."},
	{"pass_watchdog", 1, false, "The watchdog had opened the filter."},
	{"pass_unicast", 2, false, "The destination MAC was unicast."},
	{"pass_broadcast", 2, false, "The destination MAC was broadcast."},
	{"drop_own_source", 3, true, "The source MAC was our own."},
	{"pass_control", 4, false, "The frame was IGMP or MLD."},
	{"pass_all_multicast", 5, false, "All-multicast mode was on."},
	{"pass_mac_table", 5, false, "The destination MAC was in the MAC table."},
	{"pass_not_ip", 6, false, "The frame was not IP multicast."},
	{"drop_not_ip", 6, true, "The frame was not IP multicast, and strict mode was on."},
	{"drop_mac_mismatch", 7, true, "The destination MAC was not the mapping of the group."},
	{"drop_multicast_source", 7, true, "The IP source was a multicast address."},
	{"pass_all_hosts", 8, false, "The group was all-hosts or solicited-node."},
	{"pass_group", 9, false, "The group was joined, and the source wanted."},
	{"drop_source", 9, true, "The group was joined, but the source unwanted."},
	{"pass_overflow", 10, false, "The group's bit was set in the overflow bitmap."},
	{"drop_not_joined", 11, true, "The group was not joined."},

	{name: "rx_stall_cycles", help: "Clocks in which the MAC offered a beat and the core did not take it."},
	{name: "rx_mailbox_frames", help: "IGMP and MLD frames put in the receive mailbox."},
	{name: "rx_mailbox_dropped_reports", help: "Reports that did not fit in the receive mailbox."},
	{name: "rx_mailbox_dropped_queries", help: "Queries that did not fit in the receive mailbox."},
	{name: "tx_frames", help: "Frames sent, from the NIC and the mailbox together."},
	{name: "tx_mapped", help: "Frames sent whose destination MAC came from the mapper."},
	{name: "tx_mailbox_frames", help: "Frames sent from the transmit mailbox."},
	{name: "watchdog_expiries", help: "Times that the watchdog opened the filter."},
	{name: "group_counter_refusals", help: "Reads of a group counter that gave way to traffic."},
}
