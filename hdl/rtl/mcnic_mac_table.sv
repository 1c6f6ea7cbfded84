// SPDX-License-Identifier: BSD-2-Clause
//
// A small true CAM of destination MACs. A lookup has its answer two clocks later.

`default_nettype none

module mcnic_mac_table #(
    parameter integer SLOTS = 32
) (
    input  wire        clk,

    input  wire [47:0] mac,
    output reg         hit,

    // An entry is {valid, MAC}. While clearing, valid must be 0.
    input  wire        clearing,
    input  wire [6:0]  clear_index,
    input  wire [16:0] slot,
    input  wire        write,
    input  wire [48:0] write_entry,  // in the clock after `write`
    input  wire        read,
    output reg  [48:0] read_entry    // four clocks after `read`, and otherwise 0
);

    localparam integer INDEX_BITS = SLOTS > 1 ? $clog2(SLOTS) : 1;

    wire exists = slot < SLOTS[16:0];
    wire unused_clear_index = &clear_index;

    reg [INDEX_BITS-1:0] index_reg;
    reg write_reg;
    reg [2:0] unread_reg;

    // The host reads a copy in RAM, which is far smaller than a multiplexer over the registers.
    (* ram_style = "distributed" *)
    reg [48:0] copy[0:(1<<INDEX_BITS)-1];

    always @(posedge clk) begin
        if (clearing) index_reg <= clear_index[INDEX_BITS-1:0];
        else if (write || read) index_reg <= slot[INDEX_BITS-1:0];
        write_reg <= clearing || write && exists;
        unread_reg <= {unread_reg[1:0], !(read && exists)};

        if (write_reg) copy[index_reg] <= write_entry;
        read_entry <= unread_reg[2] ? 49'd0 : copy[index_reg];
    end

    reg [SLOTS-1:0] valid_reg;
    wire [SLOTS-1:0] equal;

    for (genvar i = 0; i < SLOTS; i = i + 1) begin : entry
        localparam integer INDEX = i;
        reg [48:0] entry_reg;
        reg load_reg;

        always @(posedge clk) begin
            load_reg <= clearing || write && slot == INDEX[16:0];
            if (load_reg) entry_reg <= write_entry;
            valid_reg[i] <= entry_reg[48];
        end

        mcnic_equal #(.WIDTH(48)) compare (.clk, .a(entry_reg[47:0]), .b(mac), .equal(equal[i]));
    end

    always @(posedge clk) hit <= |(valid_reg & equal);

endmodule

`default_nettype wire
