// SPDX-License-Identifier: BSD-2-Clause
//
// What mcnic_fifo does, as a shift register. prove_fifo shows that the two are
// alike, so other proofs can put this one in its place: without rotating
// pointers they are far quicker. It also asserts that its user keeps the rules.

`default_nettype none

module model_fifo #(
    parameter integer WIDTH = 8,
    parameter integer DEPTH = 32
) (
    input  wire             clk,
    input  wire             rst,

    input  wire             push,
    input  wire [WIDTH-1:0] push_data,
    output wire             full,

    input  wire             pop,
    output wire [WIDTH-1:0] pop_data,
    output wire             empty
);

    (* anyseq *) wire [WIDTH-1:0] junk;

    reg [DEPTH-1:0] used_reg;
    reg [DEPTH*WIDTH-1:0] words_reg;  // the oldest lowest, and 0 where unused

    wire [DEPTH-1:0] used = pop ? used_reg >> 1 : used_reg;
    wire [DEPTH*WIDTH-1:0] words = pop ? words_reg >> WIDTH : words_reg;
    wire [DEPTH-1:0] used_next = push ? {used, 1'b1} : used;

    assign full = used_reg[DEPTH-1];
    assign empty = !used_reg[0];
    assign pop_data = empty ? junk : words_reg[WIDTH-1:0];

    always @(posedge clk) begin
        used_reg <= used_next;
        for (integer i = 0; i < DEPTH; i = i + 1) begin
            words_reg[i*WIDTH+:WIDTH] <= used_next[i] && !used[i] ? push_data : words[i*WIDTH+:WIDTH];
        end
        if (rst) {used_reg, words_reg} <= 0;
    end

    always @* if (!rst) begin
        never_overflows : assert (!(push && full));
        never_underflows : assert (!(pop && empty));
    end

endmodule

`default_nettype wire
