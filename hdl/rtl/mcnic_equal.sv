// SPDX-License-Identifier: BSD-2-Clause
//
// Compares two wide values, and has the answer in the next clock. Comparators are
// most of the core, so this one is laid out for 6-input LUTs: three pairs of bits
// to a LUT, then six LUTs to a register. Left alone, Yosys makes it twice the size.
//
// A register's 18 bits are neighbours, as those of a block RAM are, so the logic can
// sit beside its RAM. With bits from several RAMs, the default core does not route.

`default_nettype none

module mcnic_equal #(
    parameter integer WIDTH = 48
) (
    input  wire             clk,
    input  wire [WIDTH-1:0] a,
    input  wire [WIDTH-1:0] b,
    output wire             equal
);

    localparam integer PARTS = (WIDTH + 17) / 18;
    localparam integer PADDED = (WIDTH + 2) / 3 * 3;

    wire [PADDED-1:0] bits = PADDED'(a) ^ PADDED'(b);
    reg [PARTS-1:0] differs_reg;

    for (genvar i = 0; i < PARTS; i = i + 1) begin : part
        localparam integer TERMS = i < PARTS - 1 ? 6 : PADDED / 3 - 6 * i;
        (* keep *) wire [TERMS-1:0] terms;
        assign terms = bits[18*i+:TERMS] | bits[18*i+TERMS+:TERMS] | bits[18*i+2*TERMS+:TERMS];
        always @(posedge clk) differs_reg[i] <= |terms;
    end

    assign equal = differs_reg == 0;

endmodule

`default_nettype wire
