// SPDX-License-Identifier: BSD-2-Clause
//
// The hash's last step: bit b of the product is the parity of the word's bits
// under MASK rotated left by b.
//
// Flattened into its neighbours, Yosys trades four times the LUTs for a level of logic.

`default_nettype none

(* keep_hierarchy *)
module mcnic_hash_matrix #(
    parameter integer PRODUCT_BITS = 10,
    parameter [31:0] MASK = 1
) (
    input  wire [31:0]             word,
    output wire [PRODUCT_BITS-1:0] product
);

    // The matrix is circulant, so the product is a sum of rotations.
    function automatic [PRODUCT_BITS-1:0] multiply(input [63:0] word_twice, input [31:0] mask);
        multiply = {PRODUCT_BITS{1'b0}};
        for (integer by = 0; by < 32; by = by + 1) if (mask[by]) multiply = multiply ^ word_twice[by+:PRODUCT_BITS];
    endfunction

    function automatic [31:0] six_lowest_ones(input [31:0] mask);
        six_lowest_ones = mask;
        repeat (6) six_lowest_ones = six_lowest_ones & six_lowest_ones - 1;
        six_lowest_ones = six_lowest_ones ^ mask;
    endfunction

    localparam [31:0] FIRST_TERMS = six_lowest_ones(MASK);

    (* keep *) wire [PRODUCT_BITS-1:0] first_sum;  // fills a 6-input LUT
    assign first_sum = multiply({word, word}, FIRST_TERMS);
    assign product = first_sum ^ multiply({word, word}, MASK ^ FIRST_TERMS);

endmodule

`default_nettype wire
