// SPDX-License-Identifier: BSD-2-Clause
//
// The second half of the hash: a layer of 4-bit S-boxes, then an XOR matrix for
// each index, with no register. Without the S-boxes the hash is linear, and
// consecutive groups fill the table badly. The driver computes the same.

`default_nettype none

module mcnic_hash_index #(
    parameter integer INDEXES = 1,
    parameter integer INDEX_BITS = 10,
    parameter [INDEXES*32-1:0] MASKS = 1
) (
    input  wire [31:0]                   fold,
    output wire [INDEXES*INDEX_BITS-1:0] indexes
);

    localparam [63:0] SBOX = 64'h2174_8FE3_DA09_B65C;  // that of the PRESENT cipher; entry 0 is lowest

    function automatic [31:0] substitute(input [31:0] word);
        for (integer low = 0; low < 32; low = low + 4) substitute[low+:4] = SBOX[word[low+:4]*4+:4];
    endfunction

    wire [31:0] mixed = substitute(fold);

    for (genvar i = 0; i < INDEXES; i = i + 1) begin : index
        mcnic_hash_matrix #(.PRODUCT_BITS(INDEX_BITS), .MASK(MASKS[i*32+:32])) matrix (
            .word(mixed), .product(indexes[i*INDEX_BITS+:INDEX_BITS])
        );
    end

endmodule

`default_nettype wire
