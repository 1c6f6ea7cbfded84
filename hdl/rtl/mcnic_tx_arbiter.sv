// SPDX-License-Identifier: BSD-2-Clause
//
// Puts the mailbox's frame between two of the NIC's. The NIC's frames follow
// each other with no gap, and the mailbox waits for at most one of them.

`default_nettype none

module mcnic_tx_arbiter #(
    parameter integer BEAT_BITS = 8
) (
    input  wire                 clk,
    input  wire                 rst,

    input  wire [BEAT_BITS-1:0] nic_beat,
    input  wire                 nic_last,
    input  wire                 nic_valid,
    output wire                 nic_ready,

    input  wire [BEAT_BITS-1:0] mailbox_beat,
    input  wire                 mailbox_last,
    input  wire                 mailbox_valid,
    output wire                 mailbox_ready,

    output wire [BEAT_BITS-1:0] out_beat,
    output wire                 out_last,
    output wire                 out_valid,
    input  wire                 out_ready
);

    reg mailbox_turn_reg, in_frame_reg;

    assign out_beat = mailbox_turn_reg ? mailbox_beat : nic_beat;
    assign out_last = mailbox_turn_reg ? mailbox_last : nic_last;
    assign out_valid = mailbox_turn_reg ? mailbox_valid : nic_valid;
    assign nic_ready = out_ready && !mailbox_turn_reg;
    assign mailbox_ready = out_ready && mailbox_turn_reg;

    wire moves = out_valid && out_ready;
    wire between_frames = moves ? out_last : !in_frame_reg && !out_valid;

    always @(posedge clk) begin
        if (moves) in_frame_reg <= !out_last;
        if (between_frames) mailbox_turn_reg <= !mailbox_turn_reg && mailbox_valid;

        if (rst) begin
            mailbox_turn_reg <= 1'b0;
            in_frame_reg <= 1'b0;
        end
    end

endmodule

`default_nettype wire
