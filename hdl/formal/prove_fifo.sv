// SPDX-License-Identifier: BSD-2-Clause
//
// mcnic_fifo behaves as model_fifo for every user that keeps its rules.

`default_nettype none

module prove_fifo #(
    parameter integer DEPTH = 8
) (
    input wire clk,
    input wire wants_push,
    input wire push_data,
    input wire wants_pop
);

    wire rst, full, empty, pop_data, model_full, model_empty, model_data;
    wire push = wants_push && !model_full;
    wire pop = wants_pop && !model_empty;

    reset_source reset (.clk, .rst);
    mcnic_fifo #(.WIDTH(1), .DEPTH(DEPTH)) dut (.*);
    model_fifo #(.WIDTH(1), .DEPTH(DEPTH)) model (.full(model_full), .empty(model_empty), .pop_data(model_data), .*);

    always @* if (!rst) begin
        same_flags : assert (full == model_full && empty == model_empty);
        same_word : assert (empty || pop_data == model_data);

        pops_when_full : cover (full && pop);
        pushes_and_pops : cover (push && pop);
    end

endmodule

`default_nettype wire
