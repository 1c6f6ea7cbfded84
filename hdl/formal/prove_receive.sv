// SPDX-License-Identifier: BSD-2-Clause
//
// From port to port of the whole core, and whatever the verdicts are, received
// frames leave whole, unchanged and in order, or not at all.

`default_nettype none

module prove_receive #(
    parameter integer DATA_WIDTH = 64
) (
    input wire clk
);

    localparam integer USER_WIDTH = 6;

    wire rst;
    reset_source #(.AGAIN(0)) reset (.clk, .rst);

`include "core.svh"

    whole_frames #(.BITS(1 + DATA_WIDTH / 8 + DATA_WIDTH)) frames (
        .clk, .rst,
        .enters(s_axis_rx_tvalid && s_axis_rx_tready), .in_last(s_axis_rx_tlast), .in_number(s_axis_rx_tuser[5:1]),
        .in_beat({s_axis_rx_tuser[0], s_axis_rx_tkeep, s_axis_rx_tdata}),
        .leaves(m_axis_rx_tvalid && m_axis_rx_tready), .out_last(m_axis_rx_tlast), .out_number(m_axis_rx_tuser[5:1]),
        .out_beat({m_axis_rx_tuser[0], m_axis_rx_tkeep, m_axis_rx_tdata})
    );

endmodule

`default_nettype wire
