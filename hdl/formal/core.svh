// SPDX-License-Identifier: BSD-2-Clause
//
// mcnic_core with small tables and every input free, for a module that has clk,
// rst, DATA_WIDTH and USER_WIDTH.

(* anyseq *) wire watchdog_tick;
(* anyseq *) wire [DATA_WIDTH-1:0] s_axis_rx_tdata, s_axis_tx_tdata;
(* anyseq *) wire [DATA_WIDTH/8-1:0] s_axis_rx_tkeep, s_axis_tx_tkeep;
(* anyseq *) wire [USER_WIDTH-1:0] s_axis_rx_tuser, s_axis_tx_tuser;
(* anyseq *) wire s_axis_rx_tvalid, s_axis_rx_tlast, m_axis_rx_tready;
(* anyseq *) wire s_axis_tx_tvalid, s_axis_tx_tlast, m_axis_tx_tready;
(* anyseq *) wire [23:0] s_axil_awaddr, s_axil_araddr;
(* anyseq *) wire [2:0] s_axil_awprot, s_axil_arprot;
(* anyseq *) wire [31:0] s_axil_wdata;
(* anyseq *) wire [3:0] s_axil_wstrb;
(* anyseq *) wire s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready;

wire irq;
wire [DATA_WIDTH-1:0] m_axis_rx_tdata, m_axis_tx_tdata;
wire [DATA_WIDTH/8-1:0] m_axis_rx_tkeep, m_axis_tx_tkeep;
wire [USER_WIDTH-1:0] m_axis_rx_tuser, m_axis_tx_tuser;
wire [7:0] m_axis_rx_tdest;
wire m_axis_rx_tvalid, m_axis_rx_tlast, s_axis_rx_tready;
wire m_axis_tx_tvalid, m_axis_tx_tlast, s_axis_tx_tready;
wire [1:0] s_axil_bresp, s_axil_rresp;
wire [31:0] s_axil_rdata;
wire s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid;

mcnic_core #(
    .DATA_WIDTH(DATA_WIDTH), .GROUP_SLOTS(8), .SOURCE_SLOTS(8), .MAC_SLOTS(1),
    .RX_USER_WIDTH(USER_WIDTH), .TX_USER_WIDTH(USER_WIDTH)
) dut (.*);
