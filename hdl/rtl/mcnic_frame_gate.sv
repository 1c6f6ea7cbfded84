// SPDX-License-Identifier: BSD-2-Clause
//
// Holds the start of each frame until its verdict comes, then passes or
// discards it at a beat a clock. Verdicts come in order, one for each frame,
// after the frame's first beat; `note` leaves with every beat of the frame.

`default_nettype none

module mcnic_frame_gate #(
    parameter integer BEAT_BITS = 8,
    parameter integer NOTE_BITS = 1,
    // The longest time from a frame's first beat to its verdict, when beats come on every clock.
    parameter integer VERDICT_CLOCKS = 16
) (
    input  wire                 clk,
    input  wire                 rst,

    input  wire [BEAT_BITS-1:0] in_beat,
    input  wire                 in_last,
    input  wire                 in_valid,
    output wire                 in_ready,

    input  wire                 verdict_valid,
    input  wire                 verdict_pass,
    input  wire [NOTE_BITS-1:0] verdict_note,

    output reg  [BEAT_BITS-1:0] out_beat,
    output reg                  out_last,
    output reg  [NOTE_BITS-1:0] out_note,
    output reg                  out_valid,
    input  wire                 out_ready
);

    // With room for that wait, only back-pressure can fill the FIFO.
    localparam integer DEPTH = 1 << $clog2(VERDICT_CLOCKS + 3);

    wire [BEAT_BITS-1:0] beat;
    wire [NOTE_BITS-1:0] note;
    wire last, pass, beats_full, no_beat, no_verdict;

    // Every waiting verdict but the oldest has a beat waiting too, and the oldest lacks
    // one only when there is no other. So verdicts cannot outgrow a FIFO of equal depth.
    wire unused_verdicts_full;

    wire out_free = !out_valid || out_ready;
    wire advance = out_free && !no_beat && !no_verdict;

    assign in_ready = !beats_full;

    mcnic_fifo #(.WIDTH(BEAT_BITS + 1), .DEPTH(DEPTH)) beats (
        .clk, .rst,
        .push(in_valid && in_ready), .push_data({in_last, in_beat}), .full(beats_full),
        .pop(advance), .pop_data({last, beat}), .empty(no_beat)
    );

    mcnic_fifo #(.WIDTH(NOTE_BITS + 1), .DEPTH(DEPTH)) verdicts (
        .clk, .rst,
        .push(verdict_valid), .push_data({verdict_pass, verdict_note}), .full(unused_verdicts_full),
        .pop(advance && last), .pop_data({pass, note}), .empty(no_verdict)
    );

    always @(posedge clk) begin
        if (out_free) begin
            out_beat <= beat;
            out_last <= last;
            out_note <= note;
            out_valid <= advance && pass;
        end

        if (rst) out_valid <= 1'b0;
    end

endmodule

`default_nettype wire
