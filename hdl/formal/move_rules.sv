// SPDX-License-Identifier: BSD-2-Clause
//
// The one rule that the host keeps when it moves an entry in a table of 8 slots:
// it never overwrites the last copy that a lookup can reach.

`default_nettype none

module move_rules #(
    parameter integer SETTLE_CLOCKS = 12  // from the first copy to the first answer that must show it
) (
    input  wire        clk,
    input  wire [31:0] fold,
    input  wire        write,
    input  wire [3:0]  slot,
    input  wire        is_copy,
    output wire        settled
);

    localparam [63:0] SBOX = 64'hC56B_90AD_3EF8_4712;  // entry 0 is highest
    localparam [127:0] MASKS = {32'hC4290E90, 32'h2C8531A0, 32'h91620D41, 32'h4A1C8B04};

    reg [31:0] mixed;
    reg [9:0] reachable;

    always @* begin
        for (integer i = 0; i < 32; i = i + 4) mixed[i+:4] = SBOX[60-4*fold[i+:4]+:4];
        for (integer way = 0; way < 4; way = way + 1) reachable[2*way+:2] = ^(mixed & MASKS[32*way+:32]) ? 2'b10 : 2'b01;
        reachable[9:8] = 2'b11;
    end

    reg [9:0] copies_reg = 0, earlier_reg = 0;
    reg [SETTLE_CLOCKS-1:0] stored_reg = 0;

    wire [9:0] written = write ? 10'd1 << slot : 10'd0;
    wire [9:0] copies_next = is_copy ? copies_reg | written & reachable : copies_reg & ~written;

    assign settled = stored_reg[SETTLE_CLOCKS-1];

    always @(posedge clk) begin
        copies_reg <= copies_next;
        stored_reg <= {stored_reg, copies_reg != 0};
        if (settled && earlier_reg == 0) earlier_reg <= copies_reg;
    end

    wire moved = earlier_reg != 0 && (copies_reg & earlier_reg) == 0;

    always @* begin
        assume (copies_reg == 0 || copies_next != 0);

        between_ways : cover (moved && (earlier_reg | copies_reg) >> 8 == 0);
        into_the_stash : cover (moved && earlier_reg[9:8] == 0 && copies_reg[7:0] == 0);
        out_of_the_stash : cover (moved && earlier_reg[7:0] == 0 && copies_reg[9:8] == 0);
    end

endmodule

`default_nettype wire
