// SPDX-License-Identifier: BSD-2-Clause
//
// A key is found in every clock while the host moves it. One (VLAN, group, source)
// is looked up in every clock, while the host reads and writes any slot of either
// table. It keeps move_rules, and its copies of the group's entry are equal.

`default_nettype none

module prove_move #(
    parameter integer WRITE_SPACING = 6  // as prove_registers shows
) (
    input wire       clk,
    input wire       wants_write,
    input wire       to_sources,
    input wire       wants_read,
    input wire [3:0] slot,
    input wire       next_valid,
    input wire       next_is_other,  // a neighbouring address instead of the key's
    input wire [1:0] next_value
);

    localparam [11:0] VLAN = 12'd100;
    localparam [31:0] GROUP = 32'hE801_0101, SOURCE = 32'h0A00_0005;
    localparam [1:0] VALUE = 2'b01;

    function automatic [31:0] spread(input [31:0] word, input integer a, input integer b, input integer c);
        spread = {word, word} >> 32 - a ^ {word, word} >> 32 - b ^ {word, word} >> 32 - c;
    endfunction

    // Two bits stand for {handle, tag, exclude}, so that a mixture of two entries shows in each.
    function automatic [24:0] fields(input [1:0] value);
        fields = {14'd0, value, 6'd0, value, value[1]};
    endfunction

    reg [WRITE_SPACING-2:0] recent_writes_reg = 0;
    reg [166:0] write_entry;

    wire write = wants_write && recent_writes_reg == 0;
    wire read = wants_read && !write && recent_writes_reg[2:0] == 0;
    wire is_key = next_valid && !next_is_other;
    wire [1:0] value = is_key && !to_sources ? VALUE : next_value;
    wire [31:0] address = (to_sources ? SOURCE : GROUP) ^ next_is_other;

    always @(posedge clk) begin
        recent_writes_reg <= {recent_writes_reg, write};
        if (write) write_entry <= {next_valid, fields(value), 1'b0, VLAN, 96'd0, address};
    end

    wire group_found, group_exclude, source_listed, group_settled, source_settled;
    wire [7:0] group_tag;
    wire [2:0] group_handle;

    mcnic_lookup #(.GROUP_SLOTS(8), .SOURCE_SLOTS(8), .IPV6(0)) dut (
        .clk, .key_ipv6(1'b0), .key_vlan(VLAN), .key_group(120'(GROUP)), .key_source(128'(SOURCE)),
        .group_found, .group_exclude, .group_tag, .group_handle, .source_listed,
        .clearing(1'b0), .clear_index(16'd0), .slot(17'(slot)), .write_entry,
        .group_read(read && !to_sources), .source_read(read && to_sources),
        .group_write(write && !to_sources), .source_write(write && to_sources)
    );

    wire [31:0] group_fold = spread(GROUP, 0, 7, 19) ^ spread(VLAN, 9, 20, 26);

    move_rules groups (
        .clk, .fold(group_fold), .write(write && !to_sources), .slot, .is_copy(is_key), .settled(group_settled)
    );
    move_rules sources (
        .clk, .fold(group_fold ^ spread(SOURCE, 2, 13, 29)), .write(write && to_sources), .slot,
        .is_copy(is_key && value == VALUE), .settled(source_settled)
    );

    always @* if (group_settled) begin
        group_is_found : assert (group_found);
        entry_is_whole : assert ({16'(group_handle), group_tag, group_exclude} == fields(VALUE));
        source_is_found : assert (source_listed || !source_settled);

        source_not_yet_listed : cover (!source_listed);
    end

endmodule

`default_nettype wire
