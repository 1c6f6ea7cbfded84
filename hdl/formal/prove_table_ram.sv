// SPDX-License-Identifier: BSD-2-Clause
//
// A lookup gets a whole word, whichever words are looked up and written, and
// though the RAM gives junk when the two meet. Every lookup two or more clocks
// after a write sees it.

`default_nettype none

module prove_table_ram (
    input wire       clk,
    input wire       lookup_index,
    input wire       wants_write,
    input wire       next_index,
    input wire [1:0] next_word
);

    (* anyconst *) wire watched;

    reg [2:0] writing_reg, looked_up_reg;
    reg [1:0] word_reg, newest_reg;
    reg index_reg;
    reg [7:0] history_reg;  // the newest word in each of the last four clocks

    wire write = wants_write && writing_reg == 0;
    wire host_index = writing_reg[1:0] != 0 ? index_reg : next_index;
    wire [1:0] write_word = writing_reg[1:0] != 0 ? word_reg : next_word;
    wire [1:0] lookup_word;

    mcnic_table_ram #(.WIDTH(2), .INDEX_BITS(1)) dut (.clear(1'b0), .read_word(), .*);

    always @(posedge clk) begin
        {writing_reg, index_reg, word_reg} <= {writing_reg[1:0], write, host_index, write_word};
        if (write && host_index == watched) newest_reg <= write_word;
        history_reg <= {history_reg, newest_reg};
        looked_up_reg <= {looked_up_reg[1:0], lookup_index == watched};
    end

    // As the word stood in the clock of the lookup, and in the clock before.
    wire [1:0] current = history_reg[5:4], previous = history_reg[7:6];

    always @* if (looked_up_reg[2]) begin
        old_or_new : assert (lookup_word == current || lookup_word == previous);

        sees_a_write_at_once : cover (lookup_word != previous);
        sees_a_write_late : cover (lookup_word != current);
    end

endmodule

`default_nettype wire
