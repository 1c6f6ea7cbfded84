// SPDX-License-Identifier: BSD-2-Clause
//
// The host's way into the group, source and MAC tables: turns TABLE_WRITE into a
// write of the staged entry, answers reads of the three windows, and sweeps
// every RAM clean after a reset.

`default_nettype none

module mcnic_table_access #(
    parameter integer BANK_BITS = 18,
    parameter integer CLEAR_BITS = 12  // the longest sweep has 2**CLEAR_BITS steps
) (
    input  wire                 clk,
    input  wire                 rst,

    input  wire                 table_write_strobe,
    input  wire [1:0]           table_write_table,
    input  wire [16:0]          table_write_slot,
    input  wire                 table_write_valid,
    input  wire                 table_write_clear_counters,
    input  wire [165:0]         staged,
    output reg  [31:0]          table_epoch,

    input  wire [BANK_BITS-1:2] window_address,
    input  wire                 group_table_request,
    input  wire                 source_table_request,
    input  wire                 mac_table_request,
    output wire                 done,
    output reg  [31:0]          rdata,

    output reg                  clearing,
    output wire [15:0]          clear_index,
    output reg  [16:0]          slot,
    output reg                  group_write,
    output reg                  source_write,
    output reg                  mac_write,
    output reg                  counters_clear,
    output reg                  group_read,
    output reg                  source_read,
    output reg                  mac_read,

    // An entry is {valid, handle, tag, exclude, ipv6, vlan, address}.
    output wire [166:0]         write_entry,
    input  wire [166:0]         lookup_read_entry,
    input  wire [48:0]          mac_read_entry
);

    reg [CLEAR_BITS:0] sweep_reg;
    reg write_valid_reg;
    reg [5:0] read_reg;

    wire write = table_write_strobe && !clearing;
    wire [166:0] entry = lookup_read_entry | {mac_read_entry[48], 118'd0, mac_read_entry[47:0]};

    assign clear_index = 16'(sweep_reg[CLEAR_BITS-1:0]);
    assign write_entry = {write_valid_reg, staged};
    assign done = read_reg[5];

    always @(posedge clk) begin
        // The sweep overruns by a few steps, so that its last write has landed when the filter may start.
        if (clearing) sweep_reg <= sweep_reg + 1'b1;
        if (sweep_reg[CLEAR_BITS] && sweep_reg[2]) clearing <= 1'b0;

        if (table_write_strobe) slot <= table_write_slot;
        else slot <= mac_table_request ? 17'(window_address[11:5]) : 17'(window_address[BANK_BITS-1:5]);
        group_write <= write && table_write_table == 2'd0;
        source_write <= write && table_write_table == 2'd1;
        mac_write <= write && table_write_table == 2'd2;
        counters_clear <= write && table_write_clear_counters;
        if (write) write_valid_reg <= table_write_valid;
        if (group_write || source_write || mac_write) table_epoch <= table_epoch + 1'b1;

        group_read <= group_table_request && !clearing;
        source_read <= source_table_request && !clearing;
        mac_read <= mac_table_request && !clearing;
        read_reg <= {read_reg[4:0], group_table_request || source_table_request || mac_table_request};
        case (window_address[4:2])
            3'd0: rdata <= entry[31:0];
            3'd1: rdata <= entry[63:32];
            3'd2: rdata <= entry[95:64];
            3'd3: rdata <= entry[127:96];
            3'd4: rdata <= {entry[166], 7'd0, entry[149:142], 2'd0, entry[141:128]};
            3'd5: rdata <= {16'd0, entry[165:150]};
            default: rdata <= 32'd0;
        endcase

        if (rst) begin
            sweep_reg <= 0;
            clearing <= 1'b1;
            write_valid_reg <= 1'b0;
            {group_write, source_write, mac_write} <= 3'd0;
            table_epoch <= 32'd0;
            read_reg <= 6'd0;
        end
    end

endmodule

`default_nettype wire
