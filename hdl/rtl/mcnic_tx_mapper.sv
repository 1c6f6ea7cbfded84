// SPDX-License-Identifier: BSD-2-Clause
//
// Gives an IP multicast frame whose destination MAC is all zero the MAC of its
// group. Every other frame passes untouched.

`default_nettype none

module mcnic_tx_mapper #(
    parameter integer DATA_WIDTH = 64,
    parameter integer USER_WIDTH = 1,
    parameter integer HEADER_BEATS = 9
) (
    input  wire                    clk,
    input  wire                    rst,

    input  wire [DATA_WIDTH-1:0]   in_data,
    input  wire [DATA_WIDTH/8-1:0] in_keep,
    input  wire [USER_WIDTH-1:0]   in_user,
    input  wire                    in_last,
    input  wire                    in_valid,
    output wire                    in_ready,

    output wire [DATA_WIDTH-1:0]   out_data,
    output wire [DATA_WIDTH/8-1:0] out_keep,
    output wire [USER_WIDTH-1:0]   out_user,
    output wire                    out_last,
    output wire                    out_valid,
    input  wire                    out_ready,

    output wire                    out_mapped
);

    localparam integer MAC_BEATS = (48 + DATA_WIDTH - 1) / DATA_WIDTH;

    wire described, ip_multicast, ipv6;
    wire [47:0] destination_mac;
    wire [127:0] group;
    wire unused_group_bits = &group[127:32];

    /* verilator lint_off PINCONNECTEMPTY */  // The rest of the description is for receiving.
    mcnic_parser #(.DATA_WIDTH(DATA_WIDTH)) parser (
        .clk, .rst,
        .beat_valid(in_valid && in_ready), .beat_data(in_data), .beat_keep(in_keep), .beat_last(in_last),
        .valid(described), .destination_mac, .ip_multicast, .ipv6, .group,
        .has_macs(), .source_mac(), .vlan(), .source(), .control(), .query()
    );
    /* verilator lint_on PINCONNECTEMPTY */

    reg described_reg, to_map_reg;
    reg [32:0] group_reg;

    always @(posedge clk) begin
        described_reg <= described && !rst;
        to_map_reg <= ip_multicast && destination_mac == 48'd0;
        group_reg <= {ipv6, group[31:0]};
    end

    wire [DATA_WIDTH-1:0] held_data;
    wire [32:0] held_group;

    mcnic_frame_gate #(
        .BEAT_BITS(USER_WIDTH + DATA_WIDTH / 8 + DATA_WIDTH), .NOTE_BITS(34), .VERDICT_CLOCKS(HEADER_BEATS + 3)
    ) gate (
        .clk, .rst,
        .in_beat({in_user, in_keep, in_data}), .in_last, .in_valid, .in_ready,
        .verdict_valid(described_reg), .verdict_pass(1'b1), .verdict_note({to_map_reg, group_reg}),
        .out_beat({out_user, out_keep, held_data}), .out_last, .out_note({out_mapped, held_group}), .out_valid, .out_ready
    );

    wire [47:0] mac;
    mcnic_mac_map map (.ipv6(held_group[32]), .group_low(held_group[31:0]), .mac);

    wire [MAC_BEATS*DATA_WIDTH-1:0] mac_in_wire_order =
        (MAC_BEATS * DATA_WIDTH)'({mac[7:0], mac[15:8], mac[23:16], mac[31:24], mac[39:32], mac[47:40]});

    reg [MAC_BEATS-1:0] position_reg;  // one-hot, and zero past the MAC
    reg [DATA_WIDTH-1:0] mac_part;

    always @* begin
        mac_part = {DATA_WIDTH{1'b0}};
        for (integer i = 0; i < MAC_BEATS; i = i + 1) begin
            if (out_mapped && position_reg[i]) mac_part = mac_in_wire_order[i*DATA_WIDTH+:DATA_WIDTH];
        end
    end

    assign out_data = held_data | mac_part;

    always @(posedge clk) begin
        if (out_valid && out_ready) position_reg <= out_last ? 1 : position_reg << 1;
        if (rst) position_reg <= 1;
    end

endmodule

`default_nettype wire
