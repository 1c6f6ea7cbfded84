// SPDX-License-Identifier: BSD-2-Clause
//
// mcnic_core behind registers, for placing and routing on its own. The core has
// more ports than a package has pins, so its inputs come from one shift register
// and its outputs are mixed into another. Nothing is constant or unused, so
// nothing is optimised away.

`default_nettype none

module mcnic_route_top #(
    parameter integer DATA_WIDTH = 64,
    parameter integer GROUP_SLOTS = 4096,
    parameter integer SOURCE_SLOTS = 4096,
    parameter integer MAC_SLOTS = 32,
    parameter integer IPV6 = 1,
    parameter integer COUNTERS = 1
) (
    input  wire clk,
    input  wire serial_in,
    output wire serial_out
);

    localparam integer STREAM_BITS = DATA_WIDTH + DATA_WIDTH / 8 + 4;
    localparam integer INPUT_BITS = 2 * STREAM_BITS + 2 * 27 + 36 + 7;
    localparam integer OUTPUT_BITS = 2 * STREAM_BITS + 8 + 32 + 10;

    wire rst, watchdog_tick, irq;
    wire [DATA_WIDTH-1:0] s_axis_rx_tdata, m_axis_rx_tdata, s_axis_tx_tdata, m_axis_tx_tdata;
    wire [DATA_WIDTH/8-1:0] s_axis_rx_tkeep, m_axis_rx_tkeep, s_axis_tx_tkeep, m_axis_tx_tkeep;
    wire s_axis_rx_tvalid, s_axis_rx_tready, s_axis_rx_tlast, s_axis_rx_tuser;
    wire m_axis_rx_tvalid, m_axis_rx_tready, m_axis_rx_tlast, m_axis_rx_tuser;
    wire s_axis_tx_tvalid, s_axis_tx_tready, s_axis_tx_tlast, s_axis_tx_tuser;
    wire m_axis_tx_tvalid, m_axis_tx_tready, m_axis_tx_tlast, m_axis_tx_tuser;
    wire [7:0] m_axis_rx_tdest;
    wire [23:0] s_axil_awaddr, s_axil_araddr;
    wire [2:0] s_axil_awprot, s_axil_arprot;
    wire [31:0] s_axil_wdata, s_axil_rdata;
    wire [3:0] s_axil_wstrb;
    wire [1:0] s_axil_bresp, s_axil_rresp;
    wire s_axil_awvalid, s_axil_awready, s_axil_wvalid, s_axil_wready, s_axil_bvalid, s_axil_bready;
    wire s_axil_arvalid, s_axil_arready, s_axil_rvalid, s_axil_rready;

    reg [INPUT_BITS-1:0] chain_reg, inputs_reg;
    reg [OUTPUT_BITS-1:0] outputs_reg, mixed_reg;

    assign {
        s_axis_rx_tdata, s_axis_rx_tkeep, s_axis_rx_tvalid, s_axis_rx_tlast, s_axis_rx_tuser, m_axis_rx_tready,
        s_axis_tx_tdata, s_axis_tx_tkeep, s_axis_tx_tvalid, s_axis_tx_tlast, s_axis_tx_tuser, m_axis_tx_tready,
        s_axil_awaddr, s_axil_awprot, s_axil_araddr, s_axil_arprot, s_axil_wdata, s_axil_wstrb,
        s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready, watchdog_tick, rst
    } = inputs_reg;

    always @(posedge clk) begin
        // With a plain shift, a delayed copy of one input would equal its neighbour, and be merged with it.
        chain_reg <= {chain_reg[INPUT_BITS-2:0], serial_in};
        inputs_reg <= inputs_reg ^ chain_reg;

        outputs_reg <= {
            m_axis_rx_tdata, m_axis_rx_tkeep, m_axis_rx_tvalid, m_axis_rx_tlast, m_axis_rx_tuser, s_axis_rx_tready,
            m_axis_tx_tdata, m_axis_tx_tkeep, m_axis_tx_tvalid, m_axis_tx_tlast, m_axis_tx_tuser, s_axis_tx_tready,
            m_axis_rx_tdest, s_axil_rdata, s_axil_bresp, s_axil_rresp,
            s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid, irq
        };
        mixed_reg <= mixed_reg << 1 ^ outputs_reg;
    end

    assign serial_out = mixed_reg[OUTPUT_BITS-1];

    mcnic_core #(
        .DATA_WIDTH(DATA_WIDTH), .GROUP_SLOTS(GROUP_SLOTS), .SOURCE_SLOTS(SOURCE_SLOTS), .MAC_SLOTS(MAC_SLOTS),
        .IPV6(IPV6), .COUNTERS(COUNTERS), .CLOCK_HZ(156_250_000)
    ) core (.*);

endmodule

`default_nettype wire
