// SPDX-License-Identifier: BSD-2-Clause
//
// Frames that leave a stream are frames that entered it: unchanged, whole and in
// order. The input numbers its beats in tuser, whose lowest bit stays free.

`default_nettype none

module whole_frames #(
    parameter integer BITS = 1,
    parameter integer MAY_DROP = 1
) (
    input wire            clk,
    input wire            rst,

    input wire            enters,
    input wire [BITS-1:0] in_beat,
    input wire            in_last,
    input wire [4:0]      in_number,

    input wire            leaves,
    input wire [BITS-1:0] out_beat,
    input wire            out_last,
    input wire [4:0]      out_number
);

    (* anyconst *) wire [4:0] watched;

    reg [4:0] entered_reg = 0, left_reg = 0;  // the latest numbers, which start at 1
    reg in_first_reg = 1'b1, out_first_reg = 1'b1;
    reg [BITS+1:0] watched_reg;

    always @(posedge clk) if (!rst) begin
        if (enters) {entered_reg, in_first_reg} <= {in_number, in_last};
        if (enters && in_number == watched) watched_reg <= {in_first_reg, in_last, in_beat};
        if (leaves) {left_reg, out_first_reg} <= {out_number, out_last};
    end

    always @* assume (in_number == entered_reg + 1'b1 && !(rst && enters));

    always @* if (!rst && leaves) begin
        in_order : assert (out_number > left_reg && out_number <= entered_reg);
        no_gap : assert (out_number == left_reg + 1'b1 || out_first_reg && MAY_DROP != 0);
        unchanged : assert (out_number != watched || {out_first_reg, out_last, out_beat} == watched_reg);

        later_frame_ends : cover (out_number == watched && out_last && !out_first_reg && left_reg > 2);
    end

endmodule

`default_nettype wire
