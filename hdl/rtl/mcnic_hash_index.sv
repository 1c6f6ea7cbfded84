// SPDX-License-Identifier: BSD-2-Clause
//
// The second half of the hash: a layer of 4-bit S-boxes, then an XOR matrix for
// each index, in one clock. Without the S-boxes the hash is linear, and
// consecutive groups fill the table badly. The driver computes the same.

`default_nettype none

module mcnic_hash_index #(
    parameter integer INDEXES = 1,
    parameter integer INDEX_BITS = 10,
    // Bit b of an index is the parity of the bits under its mask, rotated left by b.
    parameter [INDEXES*32-1:0] MASKS = 1
) (
    input  wire                          clk,
    input  wire [31:0]                   fold,
    output reg  [INDEXES*INDEX_BITS-1:0] indexes
);

    localparam [63:0] SBOX = 64'h2174_8FE3_DA09_B65C;  // that of the PRESENT cipher; entry 0 is lowest

    function automatic [31:0] substitute(input [31:0] word);
        for (integer low = 0; low < 32; low = low + 4) substitute[low+:4] = SBOX[word[low+:4]*4+:4];
    endfunction

    // The matrix is circulant, so the product is a sum of rotations.
    function automatic [INDEX_BITS-1:0] multiply(input [63:0] word_twice, input [31:0] mask);
        multiply = {INDEX_BITS{1'b0}};
        for (integer i = 0; i < 32; i = i + 1) if (mask[i]) multiply = multiply ^ word_twice[i+:INDEX_BITS];
    endfunction

    function automatic [31:0] six_lowest_ones(input [31:0] mask);
        six_lowest_ones = mask;
        repeat (6) six_lowest_ones = six_lowest_ones & six_lowest_ones - 1;
        six_lowest_ones = six_lowest_ones ^ mask;
    endfunction

    // The kept wires each fill a 6-input LUT. Without them Yosys makes this three times the size.
    (* keep *) wire [31:0] mixed;
    assign mixed = substitute(fold);

    for (genvar i = 0; i < INDEXES; i = i + 1) begin : index
        localparam [31:0] MASK = MASKS[i*32+:32];
        localparam [31:0] FIRST_TERMS = six_lowest_ones(MASK);

        (* keep *) wire [INDEX_BITS-1:0] first_sum;
        assign first_sum = multiply({mixed, mixed}, FIRST_TERMS);

        always @(posedge clk) indexes[i*INDEX_BITS+:INDEX_BITS] <= first_sum ^ multiply({mixed, mixed}, MASK ^ FIRST_TERMS);
    end

endmodule

`default_nettype wire
