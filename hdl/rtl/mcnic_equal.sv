// SPDX-License-Identifier: BSD-2-Clause
//
// Compares two wide values, and has the answer in the next clock. Comparators are
// most of the core, so this one is laid out for 6-input LUTs: three pairs of bits
// to a LUT, then six LUTs to a register. Left alone, Yosys makes it twice the size.

`default_nettype none

module mcnic_equal #(
    parameter integer WIDTH = 48
) (
    input  wire             clk,
    input  wire [WIDTH-1:0] a,
    input  wire [WIDTH-1:0] b,
    output wire             equal
);

    localparam integer TERMS = (WIDTH + 2) / 3;
    localparam integer PARTS = (TERMS + 5) / 6;

    wire [3*TERMS-1:0] bits = (3 * TERMS)'(a) ^ (3 * TERMS)'(b);
    (* keep *) wire [TERMS-1:0] terms;
    assign terms = bits[0+:TERMS] | bits[TERMS+:TERMS] | bits[2*TERMS+:TERMS];

    wire [6*PARTS-1:0] six = (6 * PARTS)'(terms);
    reg [PARTS-1:0] differs_reg;

    always @(posedge clk) begin
        differs_reg <= six[0+:PARTS] | six[PARTS+:PARTS] | six[2*PARTS+:PARTS]
            | six[3*PARTS+:PARTS] | six[4*PARTS+:PARTS] | six[5*PARTS+:PARTS];
    end

    assign equal = differs_reg == 0;

endmodule

`default_nettype wire
