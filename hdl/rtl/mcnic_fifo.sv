// SPDX-License-Identifier: BSD-2-Clause
//
// A small FIFO in distributed RAM, whose oldest word is always on its output.
// The user must not push when it is full, nor pop when it is empty.

`default_nettype none

module mcnic_fifo #(
    parameter integer WIDTH = 8,
    parameter integer DEPTH = 32  // a power of two
) (
    input  wire             clk,
    input  wire             rst,

    input  wire             push,
    input  wire [WIDTH-1:0] push_data,
    output reg              full,

    input  wire             pop,
    output wire [WIDTH-1:0] pop_data,
    output reg              empty
);

    localparam integer INDEX_BITS = $clog2(DEPTH);

    (* ram_style = "distributed" *)
    reg [WIDTH-1:0] memory[0:DEPTH-1];
    reg [INDEX_BITS-1:0] write_index_reg;
    reg [INDEX_BITS-1:0] read_index_reg;

    wire [INDEX_BITS-1:0] write_index_next = write_index_reg + 1'b1;
    wire [INDEX_BITS-1:0] read_index_next = read_index_reg + 1'b1;

    assign pop_data = memory[read_index_reg];

    always @(posedge clk) begin
        // The free word is written in every clock, which keeps push off the RAM's wide enable.
        if (!full) memory[write_index_reg] <= push_data;

        if (push) write_index_reg <= write_index_next;
        if (pop) read_index_reg <= read_index_next;
        if (push != pop) begin
            full <= push && write_index_next == read_index_reg;
            empty <= pop && read_index_next == write_index_reg;
        end

        if (rst) begin
            write_index_reg <= 0;
            read_index_reg <= 0;
            full <= 1'b0;
            empty <= 1'b1;
        end
    end

endmodule

`default_nettype wire
