// SPDX-License-Identifier: BSD-2-Clause
//
// A stand-in for mcnic_core that breaks one rule on request, to show that the
// harness notices. It wires both streams through. Any write selects the fault.

`default_nettype none

module faulty_core #(
    parameter integer DATA_WIDTH = 64, GROUP_SLOTS = 0, SOURCE_SLOTS = 0, MAC_SLOTS = 0, IPV6 = 0, COUNTERS = 0,
    parameter integer RX_USER_WIDTH = 1, TX_USER_WIDTH = 1, AXIL_ADDR_WIDTH = 24, CLOCK_HZ = 0
) (
    input  wire clk, rst, watchdog_tick,
    output wire irq,
    input  wire [DATA_WIDTH-1:0] s_axis_rx_tdata, s_axis_tx_tdata,
    input  wire [DATA_WIDTH/8-1:0] s_axis_rx_tkeep, s_axis_tx_tkeep,
    input  wire [RX_USER_WIDTH-1:0] s_axis_rx_tuser, s_axis_tx_tuser,
    input  wire s_axis_rx_tvalid, s_axis_rx_tlast, m_axis_rx_tready, s_axis_tx_tvalid, s_axis_tx_tlast, m_axis_tx_tready,
    output wire [DATA_WIDTH-1:0] m_axis_rx_tdata, m_axis_tx_tdata,
    output wire [DATA_WIDTH/8-1:0] m_axis_rx_tkeep, m_axis_tx_tkeep,
    output wire [RX_USER_WIDTH-1:0] m_axis_rx_tuser, m_axis_tx_tuser,
    output wire m_axis_rx_tvalid, m_axis_rx_tlast, s_axis_rx_tready, m_axis_tx_tvalid, m_axis_tx_tlast, s_axis_tx_tready,
    output wire [7:0] m_axis_rx_tdest,
    input  wire [AXIL_ADDR_WIDTH-1:0] s_axil_awaddr, s_axil_araddr,
    input  wire [2:0] s_axil_awprot, s_axil_arprot,
    input  wire [31:0] s_axil_wdata,
    input  wire [3:0] s_axil_wstrb,
    input  wire s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output wire s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid,
    output wire [1:0] s_axil_bresp, s_axil_rresp,
    output wire [31:0] s_axil_rdata
);

    localparam [7:0] VALID_FALLS = 1, DATA_CHANGES = 2, KEEP_GAP = 3, KEEP_SHORT = 4, USER_LOST = 5, DEST_CHANGES = 6,
        NEVER_READY = 7, NEVER_ENDS = 8, NO_READ_DATA = 9, UNASKED_RESPONSE = 10, READ_DATA_CHANGES = 11, READ_ERROR = 12,
        WRITE_ERROR = 13, RESPONSE_FALLS = 14, KEEP_IGNORED = 15, HALF_RATE = 16;

    wire unused_inputs = &{s_axil_awaddr, s_axil_araddr, s_axil_awprot, s_axil_arprot, s_axil_wdata, s_axil_wstrb,
                           32'(GROUP_SLOTS + SOURCE_SLOTS + MAC_SLOTS + IPV6 + COUNTERS + CLOCK_HZ)};

    reg [7:0] fault, clocks;
    reg written, read;
    reg [31:0] never_reset;

    always @(posedge clk) begin
        clocks <= clocks + 8'd1;
        if (s_axil_awready) fault <= s_axil_wdata[7:0];
        written <= s_axil_awready || written && !s_axil_bready;
        read <= s_axil_arvalid && !read || read && !s_axil_rready && fault != RESPONSE_FALLS;
        if (watchdog_tick) never_reset <= never_reset + 32'd1;
        if (rst) {fault, clocks, written, read} <= 0;
    end

    wire open = fault != NEVER_READY && !((fault == VALID_FALLS && !m_axis_rx_tready || fault == HALF_RATE) && clocks[0]);

    assign irq = 1'b0;
    assign s_axis_rx_tready = m_axis_rx_tready && open;
    assign m_axis_rx_tvalid = s_axis_rx_tvalid && open;
    assign m_axis_rx_tdata = s_axis_rx_tdata ^ DATA_WIDTH'(fault == DATA_CHANGES && clocks[0]);
    assign m_axis_rx_tkeep = fault == KEEP_GAP ? 5 : fault == KEEP_SHORT ? 1 : fault == KEEP_IGNORED ? '1 : s_axis_rx_tkeep;
    assign m_axis_rx_tuser = fault == USER_LOST ? 0 : s_axis_rx_tuser;
    assign m_axis_rx_tdest = fault == DEST_CHANGES ? 8'(s_axis_rx_tlast) : 8'd0;
    assign m_axis_rx_tlast = s_axis_rx_tlast;

    assign {m_axis_tx_tvalid, m_axis_tx_tlast, m_axis_tx_tkeep, m_axis_tx_tuser, m_axis_tx_tdata} = fault == NEVER_ENDS && !written
        ? {2'b11, (DATA_WIDTH / 8)'(1), (TX_USER_WIDTH + DATA_WIDTH)'(0)}
        : {s_axis_tx_tvalid, s_axis_tx_tlast, s_axis_tx_tkeep, s_axis_tx_tuser, s_axis_tx_tdata};
    assign s_axis_tx_tready = m_axis_tx_tready;

    assign s_axil_awready = s_axil_awvalid && s_axil_wvalid && !written;
    assign s_axil_wready = s_axil_awready;
    assign s_axil_bvalid = written || fault == UNASKED_RESPONSE;
    assign s_axil_bresp = {fault == WRITE_ERROR, 1'b0};
    assign s_axil_arready = !read;
    assign s_axil_rvalid = read && fault != NO_READ_DATA;
    assign s_axil_rresp = {fault == READ_ERROR, 1'b0};
    assign s_axil_rdata = fault == READ_DATA_CHANGES ? 32'(clocks) : never_reset;

endmodule

`default_nettype wire
