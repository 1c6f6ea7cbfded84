// SPDX-License-Identifier: BSD-2-Clause
//
// The eleven rules; the first that applies decides. The parser's description
// comes in clock 0, the MAC table's answer in clock 2 and the lookup's in
// clock 7, which is also the clock of the verdict.
//
// The modes are read in clock 2, when the tables are. Register writes are further
// apart than those reads, so a frame never sees a later write without an earlier.

`default_nettype none

module mcnic_verdict #(
    parameter integer IPV6 = 1
) (
    input  wire         clk,
    input  wire         rst,

    input  wire         frame_valid,
    input  wire         frame_has_macs,
    input  wire [47:0]  frame_destination_mac,
    input  wire [47:0]  frame_source_mac,
    input  wire         frame_ip_multicast,
    input  wire         frame_ipv6,
    input  wire [127:0] frame_group,
    input  wire [127:0] frame_source,
    input  wire         frame_control,
    input  wire         frame_query,

    input  wire         control_enable,
    input  wire         status_clearing,
    input  wire         control_promiscuous,
    input  wire         status_watchdog_open,
    input  wire         control_drop_own_source,
    input  wire [47:0]  own_mac,
    input  wire         control_all_multicast,
    input  wire         control_strict,
    input  wire         mac_table_hit,

    input  wire         group_found,
    input  wire         group_exclude,
    input  wire         source_listed,
    input  wire         overflow_hit,

    output wire         verdict_valid,
    output wire         verdict_pass,
    output wire         verdict_for_group,    // carries the group's tag, and counts for it
    output wire         verdict_for_mailbox,
    output wire         verdict_query,
    output reg  [17:0]  verdict_outcome       // one-hot in rule order, for one clock
);

    localparam integer EARLY_OUTCOMES = 14;  // those of rules 1 to 8
    localparam [EARLY_OUTCOMES-1:0] EARLY_DROPS = 14'b01_1100_0010_0000;

    // Clock 0: what the header alone says.

    wire [47:0] mapped_mac;
    mcnic_mac_map map (.ipv6(frame_ipv6), .group_low(frame_group[31:0]), .mac(mapped_mac));

    wire all_hosts_ipv4 = frame_group[31:0] == 32'hE000_0001;
    wire link_local_ipv6 = frame_group[127:64] == 64'hFF02_0000_0000_0000;
    wire all_nodes_or_solicited = frame_group[63:0] == 64'd1 || frame_group[63:24] == 40'h00_0000_01FF;
    wire unused_source_bits = &frame_source;

    reg [1:0] valid_reg;
    reg has_macs_reg, group_bit_reg, all_ones_reg, own_mac_reg, mapped_reg, multicast_source_reg;
    reg ip_multicast_reg, ipv6_reg, control_reg, query_reg;
    reg all_hosts_ipv4_reg, link_local_ipv6_reg, all_nodes_or_solicited_reg;

    always @(posedge clk) begin
        valid_reg <= rst ? 2'b00 : {valid_reg[0], frame_valid};
        has_macs_reg <= frame_has_macs;
        group_bit_reg <= frame_destination_mac[40];
        all_ones_reg <= &frame_destination_mac;
        own_mac_reg <= frame_source_mac == own_mac;
        mapped_reg <= frame_destination_mac == mapped_mac;
        multicast_source_reg <= frame_ipv6 ? frame_source[127:120] == 8'hFF : frame_source[31:28] == 4'hE;
        ip_multicast_reg <= frame_ip_multicast;
        ipv6_reg <= frame_ipv6;
        control_reg <= frame_control;
        query_reg <= frame_query;
        all_hosts_ipv4_reg <= all_hosts_ipv4;
        link_local_ipv6_reg <= link_local_ipv6;
        all_nodes_or_solicited_reg <= all_nodes_or_solicited;
    end

    // Clock 1: the facts that the rules ask about.

    reg has_macs, unicast, broadcast, from_own_mac, control, query, not_ip, mac_mismatch, multicast_source;
    reg all_hosts, beyond_tables;

    always @(posedge clk) begin
        has_macs <= has_macs_reg;
        unicast <= has_macs_reg && !group_bit_reg;
        broadcast <= has_macs_reg && all_ones_reg;
        from_own_mac <= has_macs_reg && own_mac_reg;
        control <= control_reg;
        query <= query_reg;
        not_ip <= !ip_multicast_reg;
        mac_mismatch <= !mapped_reg;
        multicast_source <= multicast_source_reg;
        all_hosts <= ipv6_reg ? link_local_ipv6_reg && all_nodes_or_solicited_reg : all_hosts_ipv4_reg;
        beyond_tables <= ipv6_reg && IPV6 == 0;
    end

    // Clock 2: which of rules 1 to 8 apply.

    wire filter_on = control_enable && !status_clearing;
    wire own_source = from_own_mac && control_drop_own_source;

    reg [EARLY_OUTCOMES-1:0] applies_reg;
    reg reaches_tables_reg, for_mailbox_reg, late_query_reg, beyond_tables_reg;

    always @(posedge clk) begin
        applies_reg <= {
            all_hosts,                                                  // 8
            multicast_source, mac_mismatch,                             // 7
            not_ip && control_strict, not_ip && !control_strict,        // 6
            mac_table_hit && has_macs, control_all_multicast,           // 5
            control,                                                    // 4
            own_source,                                                 // 3
            broadcast, unicast,                                         // 2
            status_watchdog_open, control_promiscuous, !filter_on       // 1
        };
        // Rules 1 and 5 open the filter. They do not stop a joined group's tag and counters.
        reaches_tables_reg <= !(status_clearing || own_source || control || not_ip || mac_mismatch || multicast_source || all_hosts);
        for_mailbox_reg <= control;
        late_query_reg <= query;
        beyond_tables_reg <= beyond_tables;
    end

    // Clock 3: the first of them. Then it waits for the lookup.

    function automatic [EARLY_OUTCOMES-1:0] first_of(input [EARLY_OUTCOMES-1:0] applies);
        for (integer i = 0; i < EARLY_OUTCOMES; i = i + 1) first_of[i] = applies[i] && ~|(applies << EARLY_OUTCOMES - i);
    endfunction

    reg [EARLY_OUTCOMES-1:0] first_reg;
    always @(posedge clk) first_reg <= first_of(applies_reg);

    wire [EARLY_OUTCOMES-1:0] early_outcome;
    wire decided_early, dropped_early, reaches_tables, late_control, late_beyond_tables;

    mcnic_delay #(.WIDTH(1), .CLOCKS(5)) valid_delay (.clk, .clear(rst), .early(valid_reg[1]), .late(verdict_valid));
    mcnic_delay #(.WIDTH(4), .CLOCKS(4)) fact_delay (
        .clk, .clear(1'b0),
        .early({reaches_tables_reg, for_mailbox_reg, late_query_reg, beyond_tables_reg}),
        .late({reaches_tables, late_control, verdict_query, late_beyond_tables})
    );
    mcnic_delay #(.WIDTH(EARLY_OUTCOMES + 2), .CLOCKS(3)) outcome_delay (
        .clk, .clear(1'b0),
        .early({first_reg, |first_reg, |(first_reg & EARLY_DROPS)}), .late({early_outcome, decided_early, dropped_early})
    );

    // Clock 7: rules 9 to 11.

    wire joined = group_found && !late_beyond_tables;
    wire source_wanted = source_listed != group_exclude;
    wire overflow = overflow_hit || late_beyond_tables;
    wire [3:0] late_outcome = {!joined && !overflow, !joined && overflow, joined && !source_wanted, joined && source_wanted};

    assign verdict_pass = decided_early ? !dropped_early : joined ? source_wanted : overflow;
    assign verdict_for_group = reaches_tables && joined && source_wanted;
    assign verdict_for_mailbox = late_control;  // The mailbox sees only frames that pass.

    always @(posedge clk) begin
        verdict_outcome <= verdict_valid && !rst ? {decided_early ? 4'd0 : late_outcome, early_outcome} : 18'd0;
    end

endmodule

`default_nettype wire
