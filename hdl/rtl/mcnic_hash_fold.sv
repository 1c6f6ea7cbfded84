// SPDX-License-Identifier: BSD-2-Clause
//
// The first half of the hash: folds a key into 32 bits, in one clock. Each word
// goes in under three rotations of its own, so that keys which differ in a few
// bits, or alike in two words, do not cancel. The driver computes the same.

`default_nettype none

(* keep_hierarchy *)  // as in mcnic_hash_matrix
module mcnic_hash_fold #(
    parameter integer GROUP_BITS = 120,
    parameter integer SOURCE_BITS = 128
) (
    input  wire                   clk,
    input  wire                   ipv6,
    input  wire [11:0]            vlan,
    input  wire [GROUP_BITS-1:0]  group,
    input  wire [SOURCE_BITS-1:0] source,
    output reg  [31:0]            group_fold,
    output reg  [31:0]            source_fold
);

    function automatic [31:0] spread(input [31:0] word, input integer a, input integer b, input integer c);
        spread = (word << a | word >> 32 - a) ^ (word << b | word >> 32 - b) ^ (word << c | word >> 32 - c);
    endfunction

    wire [127:0] group_words = 128'(group);
    wire [127:0] source_words = 128'(source);

    wire [31:0] group_part = spread(group_words[31:0], 0, 7, 19) ^ spread(group_words[63:32], 3, 14, 22)
        ^ spread(group_words[95:64], 1, 10, 27) ^ spread(group_words[127:96], 5, 17, 30)
        ^ spread({19'd0, ipv6, vlan}, 9, 20, 26);
    wire [31:0] source_part = spread(source_words[31:0], 2, 13, 29) ^ spread(source_words[63:32], 6, 11, 24)
        ^ spread(source_words[95:64], 8, 21, 31) ^ spread(source_words[127:96], 4, 16, 25);

    always @(posedge clk) begin
        group_fold <= group_part;
        source_fold <= group_part ^ source_part;
    end

endmodule

`default_nettype wire
