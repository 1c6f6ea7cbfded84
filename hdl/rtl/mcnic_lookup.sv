// SPDX-License-Identifier: BSD-2-Clause
//
// The group table and the source table, looked up side by side. A key goes in on
// every clock, and its answer comes out seven clocks later.
//
// A source entry is hashed on (VLAN, group, source) but holds (handle, source),
// so neither lookup waits for the other and the entry stays small.

`default_nettype none

module mcnic_lookup #(
    parameter integer GROUP_SLOTS = 4096,
    parameter integer SOURCE_SLOTS = 4096,
    parameter integer IPV6 = 1,
    parameter integer HANDLE_BITS = $clog2(GROUP_SLOTS)
) (
    input  wire                   clk,

    input  wire                   key_ipv6,
    input  wire [11:0]            key_vlan,
    input  wire [119:0]           key_group,   // an IPv6 group's first byte is always FF
    input  wire [127:0]           key_source,
    output wire [31:0]            group_fold,  // one clock after the key

    output reg                    group_found,
    output reg                    group_exclude,
    output reg  [7:0]             group_tag,
    output reg  [HANDLE_BITS-1:0] group_handle,
    output reg                    source_listed,

    input  wire                   clearing,
    input  wire [15:0]            clear_index,
    input  wire [16:0]            slot,
    input  wire                   group_write,
    input  wire                   source_write,
    input  wire                   group_read,
    input  wire                   source_read,

    // An entry as the host sees it: {valid, handle, tag, exclude, ipv6, vlan, address}.
    input  wire [166:0]           write_entry,  // in the three clocks after the write
    output wire [166:0]           read_entry    // four clocks after the read, and otherwise 0
);

    localparam integer GROUP_BITS = IPV6 != 0 ? 120 : 32;
    localparam integer SOURCE_BITS = IPV6 != 0 ? 128 : 32;
    localparam integer GROUP_KEY_BITS = 1 + 12 + GROUP_BITS;
    localparam integer GROUP_VALUE_BITS = HANDLE_BITS + 8 + 1;

    // Stage 1: hash.

    wire [GROUP_BITS-1:0] group = key_group[GROUP_BITS-1:0];
    wire [SOURCE_BITS-1:0] source = key_source[SOURCE_BITS-1:0];
    wire [31:0] source_fold;

    mcnic_hash_fold #(.GROUP_BITS(GROUP_BITS), .SOURCE_BITS(SOURCE_BITS)) fold (
        .clk, .ipv6(key_ipv6), .vlan(key_vlan), .group, .source, .group_fold, .source_fold
    );

    // Stages 2 to 5: read and compare.

    wire [GROUP_KEY_BITS-1:0] late_group_key;
    wire [SOURCE_BITS-1:0] late_source;

    mcnic_delay #(.WIDTH(GROUP_KEY_BITS), .CLOCKS(4)) group_delay (
        .clk, .clear(1'b0), .early({key_ipv6, key_vlan, group}), .late(late_group_key)
    );
    mcnic_delay #(.WIDTH(SOURCE_BITS), .CLOCKS(4)) source_delay (.clk, .clear(1'b0), .early(source), .late(late_source));

    wire write_valid, write_exclude, write_ipv6;
    wire [15:0] write_handle;
    wire [7:0] write_tag;
    wire [11:0] write_vlan;
    wire [127:0] write_address;
    assign {write_valid, write_handle, write_tag, write_exclude, write_ipv6, write_vlan, write_address} = write_entry;

    wire read_group_valid, read_source_valid, read_exclude, read_ipv6;
    wire [HANDLE_BITS-1:0] read_group_handle, read_source_handle;
    wire [7:0] read_tag;
    wire [11:0] read_vlan;
    wire [GROUP_BITS-1:0] read_group;
    wire [SOURCE_BITS-1:0] read_source;
    assign read_entry = {
        read_group_valid || read_source_valid, 16'(read_group_handle) | 16'(read_source_handle),
        read_tag, read_exclude, read_ipv6, read_vlan, {{8{read_ipv6}}, 120'(read_group)} | 128'(read_source)
    };

    // Small or IPv4-only tables leave the high bits of these alone.
    wire unused_high_bits = &{key_group, key_source, clear_index, write_handle, write_address};

    wire [5:0] group_hits, source_hits;
    wire [6*GROUP_VALUE_BITS-1:0] group_values;
    wire [6*HANDLE_BITS-1:0] source_handles;

    mcnic_cuckoo_table #(.SLOTS(GROUP_SLOTS), .KEY_BITS(GROUP_KEY_BITS), .VALUE_BITS(GROUP_VALUE_BITS)) groups (
        .clk, .fold(group_fold), .key(late_group_key), .hits(group_hits), .values(group_values),
        .clearing, .clear_index(clear_index[$clog2(GROUP_SLOTS)-3:0]), .slot, .write(group_write), .read(group_read),
        .write_entry({write_valid, write_handle[HANDLE_BITS-1:0], write_tag, write_exclude,
                      write_ipv6, write_vlan, write_address[GROUP_BITS-1:0]}),
        .read_entry({read_group_valid, read_group_handle, read_tag, read_exclude, read_ipv6, read_vlan, read_group})
    );

    mcnic_cuckoo_table #(.SLOTS(SOURCE_SLOTS), .KEY_BITS(SOURCE_BITS), .VALUE_BITS(HANDLE_BITS)) sources (
        .clk, .fold(source_fold), .key(late_source), .hits(source_hits), .values(source_handles),
        .clearing, .clear_index(clear_index[$clog2(SOURCE_SLOTS)-3:0]), .slot, .write(source_write), .read(source_read),
        .write_entry({write_valid, write_handle[HANDLE_BITS-1:0], write_address[SOURCE_BITS-1:0]}),
        .read_entry({read_source_valid, read_source_handle, read_source})
    );

    // Stage 6 picks the group's entry. During a move it is found twice, and the copies are equal.
    // Stage 7 keeps the sources that belong to it.

    reg found_reg;
    reg [GROUP_VALUE_BITS-1:0] value_reg, value_next;
    reg [5:0] source_hits_reg, same_handle;
    reg [6*HANDLE_BITS-1:0] source_handles_reg;

    always @* begin
        value_next = {GROUP_VALUE_BITS{1'b0}};
        for (integer i = 0; i < 6; i = i + 1) begin
            value_next = value_next | {GROUP_VALUE_BITS{group_hits[i]}} & group_values[i*GROUP_VALUE_BITS+:GROUP_VALUE_BITS];
            same_handle[i] = source_handles_reg[i*HANDLE_BITS+:HANDLE_BITS] == value_reg[GROUP_VALUE_BITS-1-:HANDLE_BITS];
        end
    end

    always @(posedge clk) begin
        found_reg <= |group_hits;
        value_reg <= value_next;
        source_hits_reg <= source_hits;
        source_handles_reg <= source_handles;

        group_found <= found_reg;
        {group_handle, group_tag, group_exclude} <= value_reg;
        source_listed <= found_reg && |(source_hits_reg & same_handle);
    end

endmodule

`default_nettype wire
