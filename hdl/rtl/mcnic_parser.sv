// SPDX-License-Identifier: BSD-2-Clause
//
// Watches a stream and describes each frame, exactly once, three clocks after
// the beat that completes its header or ends it. Addresses come out as numbers,
// the first wire byte highest; an IPv4 address has 96 zeros above it.

`default_nettype none

module mcnic_parser #(
    parameter integer DATA_WIDTH = 64
) (
    input  wire                    clk,
    input  wire                    rst,

    input  wire                    beat_valid,
    input  wire [DATA_WIDTH-1:0]   beat_data,
    input  wire [DATA_WIDTH/8-1:0] beat_keep,
    input  wire                    beat_last,

    output reg                     valid,
    output reg                     has_macs,      // the Ethernet header is whole
    output reg  [47:0]             destination_mac,
    output reg  [47:0]             source_mac,
    output reg                     ip_multicast,  // a whole IP header, to a multicast address
    output reg                     ipv6,          // with the next three, meaningful for IP only
    output reg  [11:0]             vlan,
    output reg  [127:0]            group,
    output reg  [127:0]            source,
    output reg                     control,       // IGMP or MLD, or may be
    output reg                     query          // with control: a query, or may be
);

    // The furthest byte that matters is MLD's type, behind IPv6 and 8 bytes of options.
    localparam integer IP_BYTES = 49;
    localparam integer HEADER_BYTES = 14 + 2 * 4 + IP_BYTES;
    localparam integer BYTES = DATA_WIDTH / 8;
    localparam integer BEATS = (HEADER_BYTES + BYTES - 1) / BYTES;

    function automatic is_tag(input [7:0] first, input [7:0] second);
        is_tag = {first, second} == 16'h8100 || {first, second} == 16'h88A8;
    endfunction

    function automatic [15:0] number16(input [15:0] wire_order);
        number16 = {wire_order[7:0], wire_order[15:8]};
    endfunction

    function automatic [31:0] number32(input [31:0] wire_order);
        number32 = {number16(wire_order[15:0]), number16(wire_order[31:16])};
    endfunction

    function automatic [47:0] number48(input [47:0] wire_order);
        number48 = {number16(wire_order[15:0]), number32(wire_order[47:16])};
    endfunction

    function automatic [127:0] number128(input [127:0] wire_order);
        number128 = {number32(wire_order[31:0]), number32(wire_order[63:32]),
                     number32(wire_order[95:64]), number32(wire_order[127:96])};
    endfunction

    // Stage 1 collects the header. A byte whose present bit is clear is junk.

    reg [BEATS-1:0] position_reg;  // one-hot, and zero past the header
    reg [1:0] beat_valid_reg, beat_last_reg;  // for stages 1 and 2
    reg outer_tag_reg, inner_tag_reg;
    /* verilator lint_off UNUSED */  // Lengths, checksums and the like do not matter.
    reg [BEATS*DATA_WIDTH-1:0] header_reg;
    reg [BEATS*BYTES-1:0] present_reg;
    reg [IP_BYTES*8-1:0] ip_reg;
    reg [IP_BYTES-1:0] ip_present_reg;
    /* verilator lint_on UNUSED */

    for (genvar i = 0; i < BEATS; i = i + 1) begin : collect
        always @(posedge clk) begin
            if (position_reg[i]) begin
                header_reg[i*DATA_WIDTH+:DATA_WIDTH] <= beat_data;
                present_reg[i*BYTES+:BYTES] <= beat_keep;
            end else if (position_reg[0]) begin
                present_reg[i*BYTES+:BYTES] <= {BYTES{1'b0}};
            end
        end
    end

    // Bytes 12, 13, 16 and 17 as they are about to be: the tags steer a wide multiplexer.
    wire [31:0] types_next;
    for (genvar i = 0; i < 4; i = i + 1) begin : look_ahead
        localparam integer AT = 12 + i / 2 * 4 + i % 2;
        assign types_next[i*8+:8] = position_reg[AT/BYTES] ? beat_data[AT%BYTES*8+:8] : header_reg[AT*8+:8];
    end

    always @(posedge clk) begin
        if (beat_valid) position_reg <= beat_last ? 1 : position_reg << 1;
        beat_valid_reg <= {beat_valid_reg[0], beat_valid};
        beat_last_reg <= {beat_last_reg[0], beat_last};
        outer_tag_reg <= is_tag(types_next[7:0], types_next[15:8]);
        inner_tag_reg <= is_tag(types_next[23:16], types_next[31:24]);

        if (rst) begin
            position_reg <= 1;
            beat_valid_reg <= 2'b00;
        end
    end

    // Stage 2 steps over the tags.

    reg [95:0] macs_reg;
    reg [11:0] vlan_reg;
    reg macs_present_reg, type_present_reg, type_ipv4_reg, type_not_ipv6_reg;

    wire [15:0] ether_type = number16(
        !outer_tag_reg ? header_reg[12*8+:16] : !inner_tag_reg ? header_reg[16*8+:16] : header_reg[20*8+:16]);

    always @(posedge clk) begin
        macs_reg <= header_reg[95:0];
        macs_present_reg <= present_reg[13];
        vlan_reg <= outer_tag_reg ? {header_reg[14*8+:4], header_reg[15*8+:8]} : 12'd0;
        type_ipv4_reg <= ether_type == 16'h0800;
        type_not_ipv6_reg <= ether_type != 16'h86DD;

        if (!outer_tag_reg) begin
            ip_reg <= header_reg[14*8+:IP_BYTES*8];
            {ip_present_reg, type_present_reg} <= present_reg[13+:IP_BYTES+1];
        end else if (!inner_tag_reg) begin
            ip_reg <= header_reg[18*8+:IP_BYTES*8];
            {ip_present_reg, type_present_reg} <= present_reg[17+:IP_BYTES+1];
        end else begin
            ip_reg <= header_reg[22*8+:IP_BYTES*8];
            {ip_present_reg, type_present_reg} <= present_reg[21+:IP_BYTES+1];
        end
    end

    // Stage 3 reads the IP header.

    wire [3:0] version = ip_reg[7:4];
    wire [3:0] header_words = ip_reg[3:0];
    wire is_ipv4 = type_ipv4_reg && ip_present_reg[19] && version == 4'd4 && header_words >= 4'd5;
    wire is_ipv6 = !type_not_ipv6_reg && ip_present_reg[39] && version == 4'd6;

    // What would be IGMP's type byte, for each length of the IPv4 header.
    wire [15:0] igmp_type_to_come, igmp_report;
    for (genvar words = 0; words < 16; words = words + 1) begin : igmp_type
        if (words >= 5 && words * 4 < IP_BYTES) begin : in_view
            assign igmp_type_to_come[words] = !ip_present_reg[words*4];
            assign igmp_report[words] = ip_present_reg[words*4] && ip_reg[words*32+:8] != 8'h11;
        end else begin : out_of_view
            assign igmp_type_to_come[words] = 1'b0;
            assign igmp_report[words] = 1'b0;
        end
    end
    wire protocol_igmp = ip_reg[9*8+:8] == 8'd2;

    // MLD is ICMPv6 behind a hop-by-hop header (RFC 3810 §5). One of more than
    // 8 bytes hides the type, and what is in doubt passes.
    wire hop_by_hop = ip_reg[6*8+:8] == 8'd0;
    wire icmpv6 = hop_by_hop && ip_present_reg[41] && ip_reg[40*8+:8] == 8'd58;
    wire [7:0] icmpv6_type = ip_reg[48*8+:8];
    wire mld_query = ip_reg[41*8+:8] != 8'd0 || ip_present_reg[48] && icmpv6_type == 8'd130;
    wire mld_report = ip_present_reg[48] && (icmpv6_type == 8'd131 || icmpv6_type == 8'd132 || icmpv6_type == 8'd143);

    wire header_complete =
        type_ipv4_reg ? ip_present_reg[19] && !(protocol_igmp && igmp_type_to_come[header_words]) :
        type_not_ipv6_reg ? type_present_reg : ip_present_reg[39] && (!hop_by_hop || ip_present_reg[48]);

    reg described_reg;  // the frame in stage 2 has had its turn

    always @(posedge clk) begin
        valid <= beat_valid_reg[1] && !described_reg && (header_complete || beat_last_reg[1]);
        if (beat_valid_reg[1]) described_reg <= (described_reg || header_complete) && !beat_last_reg[1];

        has_macs <= macs_present_reg;
        destination_mac <= number48(macs_reg[47:0]);
        source_mac <= number48(macs_reg[95:48]);
        ip_multicast <= is_ipv4 && ip_reg[16*8+4+:4] == 4'hE || is_ipv6 && ip_reg[24*8+:8] == 8'hFF;
        ipv6 <= !type_not_ipv6_reg;
        vlan <= vlan_reg;
        group <= type_not_ipv6_reg ? {96'd0, number32(ip_reg[16*8+:32])} : number128(ip_reg[24*8+:128]);
        source <= type_not_ipv6_reg ? {96'd0, number32(ip_reg[12*8+:32])} : number128(ip_reg[8*8+:128]);
        control <= is_ipv4 && protocol_igmp || is_ipv6 && icmpv6 && (mld_query || mld_report);
        query <= type_not_ipv6_reg ? !igmp_report[header_words] : mld_query;

        if (rst) begin
            valid <= 1'b0;
            described_reg <= 1'b0;
        end
    end

endmodule

`default_nettype wire
