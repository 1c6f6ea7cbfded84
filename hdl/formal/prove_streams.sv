// SPDX-License-Identifier: BSD-2-Clause
//
// The AXI4-Stream handshake on both outputs of the whole core, whatever its
// inputs do.

`default_nettype none

module prove_streams #(
    parameter integer DATA_WIDTH = 64,
    parameter integer USER_WIDTH = 1
) (
    input wire clk
);

    localparam integer BEAT_BITS = 1 + USER_WIDTH + DATA_WIDTH / 8 + DATA_WIDTH;

    wire rst;
    reset_source reset (.clk, .rst);

`include "core.svh"

    channel_rules #(.BITS(8 + BEAT_BITS)) rx (
        .clk, .rst, .valid(m_axis_rx_tvalid), .ready(m_axis_rx_tready),
        .payload({m_axis_rx_tdest, m_axis_rx_tlast, m_axis_rx_tuser, m_axis_rx_tkeep, m_axis_rx_tdata})
    );
    channel_rules #(.BITS(BEAT_BITS)) tx (
        .clk, .rst, .valid(m_axis_tx_tvalid), .ready(m_axis_tx_tready),
        .payload({m_axis_tx_tlast, m_axis_tx_tuser, m_axis_tx_tkeep, m_axis_tx_tdata})
    );

endmodule

`default_nettype wire
