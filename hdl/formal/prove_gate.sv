// SPDX-License-Identifier: BSD-2-Clause
//
// The frame gate puts out exactly the beats of the frames that pass, once each
// and in order, with their frame's note. A verdict may come at any time after its
// frame's first beat, and model_fifo asserts that neither FIFO overflows.
//
// The gate never looks at a beat, so it is enough to follow one, any one. Beats
// before it carry BEFORE and beats after it AFTER; only its frame's note is 1.

`default_nettype none

module prove_gate #(
    parameter integer VERDICT_CLOCKS = 1,
    parameter integer ROOM = 6  // more beats than the gate can hold
) (
    input wire clk,
    input wire in_valid,
    input wire in_last,
    input wire pick_frame,
    input wire pick_beat,
    input wire verdict_comes,
    input wire other_passes,
    input wire out_ready
);

    localparam [1:0] BEFORE = 2'b00, WATCHED = 2'b01, AFTER = 2'b10;

    wire rst;
    reset_source #(.AGAIN(0)) reset (.clk, .rst);

    (* anyconst *) wire passes;  // the watched frame's verdict

    reg in_frame_reg, frame_picked_reg, beat_picked_reg, last_reg, left_reg;
    reg [ROOM-1:0] owed_reg, watched_verdict_reg;  // a bit for each verdict owed, the oldest lowest
    reg [ROOM-1:0] idle_reg;

    wire in_ready, out_valid, out_last, out_note;
    wire [1:0] out_beat;

    wire enters = in_valid && in_ready;
    wire starts = enters && !in_frame_reg;
    wire picks_frame = starts && pick_frame && !frame_picked_reg;
    wire picks_beat = enters && (picks_frame || frame_picked_reg) && !beat_picked_reg && (pick_beat || in_last);
    wire [1:0] in_beat = beat_picked_reg ? AFTER : picks_beat ? WATCHED : BEFORE;

    wire verdict_valid = verdict_comes && owed_reg[0];
    wire verdict_note = watched_verdict_reg[0];
    wire verdict_pass = verdict_note ? passes : other_passes;

    mcnic_frame_gate #(.BEAT_BITS(2), .NOTE_BITS(1), .VERDICT_CLOCKS(VERDICT_CLOCKS)) dut (.*);

    wire [ROOM-1:0] owed = owed_reg >> verdict_valid;
    wire [ROOM-1:0] owed_next = starts ? {owed, 1'b1} : owed;

    always @(posedge clk) begin
        if (enters) in_frame_reg <= !in_last;
        if (picks_frame) frame_picked_reg <= 1'b1;
        if (picks_beat) {beat_picked_reg, last_reg} <= {1'b1, in_last};
        if (out_valid && out_ready && out_beat == WATCHED) left_reg <= 1'b1;
        idle_reg <= beat_picked_reg && passes && !left_reg && !owed_reg[0] && !out_valid ? {idle_reg, 1'b1} : 0;
        owed_reg <= owed_next;
        watched_verdict_reg <= watched_verdict_reg >> verdict_valid | (picks_frame ? owed_next & ~owed : 0);

        if (rst) {in_frame_reg, frame_picked_reg, beat_picked_reg, left_reg, idle_reg, owed_reg, watched_verdict_reg} <= 0;
    end

    always @* if (!rst) begin
        never_stuck : assert (!idle_reg[ROOM-1]);
        if (out_valid) begin
            only_if_it_passes : assert (out_beat != WATCHED || beat_picked_reg && passes);
            unchanged : assert (out_beat != WATCHED || out_last == last_reg && out_note);
            once_and_in_order : assert (!left_reg || out_beat == AFTER);
            never_lost : assert (out_beat != AFTER || left_reg || !passes);
        end

        leaves_while_full : cover (out_valid && out_beat == WATCHED && !in_ready);
        leaves_before_its_frame_ends : cover (out_valid && out_beat == WATCHED && !out_last);
        next_follows_a_pass : cover (out_valid && out_beat == AFTER && passes);
        next_follows_a_drop : cover (out_valid && out_beat == AFTER && !passes);
    end

endmodule

`default_nettype wire
