// SPDX-License-Identifier: BSD-2-Clause
//
// The transmit arbiter hands on each beat as it is, never mixes two frames, and
// lets neither side wait for more than the other's frame.

`default_nettype none

module prove_arbiter (
    input wire       clk,
    input wire [7:0] nic_beat,
    input wire       nic_last,
    input wire       nic_valid,
    input wire [7:0] mailbox_beat,
    input wire       mailbox_last,
    input wire       mailbox_valid,
    input wire       out_ready
);

    wire rst, nic_ready, mailbox_ready, out_last, out_valid;
    wire [7:0] out_beat;

    reset_source reset (.clk, .rst);
    mcnic_tx_arbiter #(.BEAT_BITS(8)) dut (.*);

    channel_rules #(.BITS(9), .ASSUMED(1)) nic (.clk, .rst, .valid(nic_valid), .ready(nic_ready), .payload({nic_last, nic_beat}));
    channel_rules #(.BITS(9), .ASSUMED(1)) mailbox (
        .clk, .rst, .valid(mailbox_valid), .ready(mailbox_ready), .payload({mailbox_last, mailbox_beat})
    );
    channel_rules #(.BITS(9)) out (.clk, .rst, .valid(out_valid), .ready(out_ready), .payload({out_last, out_beat}));

    wire nic_moves = nic_valid && nic_ready;
    wire mailbox_moves = mailbox_valid && mailbox_ready;

    reg in_nic_frame_reg, in_mailbox_frame_reg, mailbox_is_next_reg, nic_is_next_reg, idled_reg;

    wire idles = !out_valid && (in_nic_frame_reg ? nic_valid : in_mailbox_frame_reg ? mailbox_valid : nic_valid || mailbox_valid);

    always @(posedge clk) begin
        if (nic_moves) {in_nic_frame_reg, mailbox_is_next_reg, nic_is_next_reg} <= {!nic_last, nic_last && mailbox_valid, 1'b0};
        if (mailbox_moves) begin
            {in_mailbox_frame_reg, nic_is_next_reg, mailbox_is_next_reg} <= {!mailbox_last, mailbox_last && nic_valid, 1'b0};
        end
        idled_reg <= idles;
        if (rst) {in_nic_frame_reg, in_mailbox_frame_reg, mailbox_is_next_reg, nic_is_next_reg, idled_reg} <= 0;
    end

    always @* if (!rst) begin
        one_in_one_out : assert (2'(nic_moves) + 2'(mailbox_moves) == 2'(out_valid && out_ready));
        nic_beat_unchanged : assert (!nic_moves || {out_last, out_beat} == {nic_last, nic_beat});
        mailbox_beat_unchanged : assert (!mailbox_moves || {out_last, out_beat} == {mailbox_last, mailbox_beat});
        never_mixed : assert (!(nic_moves && in_mailbox_frame_reg) && !(mailbox_moves && in_nic_frame_reg));
        take_turns : assert (!(nic_moves && mailbox_is_next_reg) && !(mailbox_moves && nic_is_next_reg));
        idles_one_clock_at_most : assert (!(idles && idled_reg));

        mailbox_waits_for_a_frame : cover (mailbox_valid && in_nic_frame_reg && nic_moves && nic_last);
        nic_follows_mailbox : cover (nic_moves && nic_is_next_reg);
    end

endmodule

`default_nettype wire
