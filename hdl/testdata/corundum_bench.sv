// SPDX-License-Identifier: BSD-2-Clause
//
// Presents a two-port mcnic_corundum to the simulator's harness. The harness has
// 16 bits of tuser, so the bench spreads them over Corundum's 97 and 17, and
// stops if what comes out is not such a pattern, or if a completion changes.

`default_nettype none

module corundum_bench #(
    parameter integer DATA_WIDTH = 64, GROUP_SLOTS = 8, SOURCE_SLOTS = 8, MAC_SLOTS = 1, IPV6 = 1, COUNTERS = 1,
    parameter integer RX_USER_WIDTH = 16, TX_USER_WIDTH = 16, AXIL_ADDR_WIDTH = 24, CLOCK_HZ = 0,
    localparam integer PORTS = 2
) (
    input  wire clk, rst, watchdog_tick,
    output wire irq,

    input  wire [PORTS*DATA_WIDTH-1:0]   s_axis_rx_tdata, s_axis_tx_tdata,
    input  wire [PORTS*DATA_WIDTH/8-1:0] s_axis_rx_tkeep, s_axis_tx_tkeep,
    input  wire [PORTS*16-1:0]           s_axis_rx_tuser, s_axis_tx_tuser,
    input  wire [PORTS-1:0]              s_axis_rx_tvalid, s_axis_tx_tvalid, s_axis_rx_tlast, s_axis_tx_tlast,
    output wire [PORTS-1:0]              s_axis_rx_tready, s_axis_tx_tready,

    output wire [PORTS*DATA_WIDTH-1:0]   m_axis_rx_tdata, m_axis_tx_tdata,
    output wire [PORTS*DATA_WIDTH/8-1:0] m_axis_rx_tkeep, m_axis_tx_tkeep,
    output wire [PORTS*16-1:0]           m_axis_rx_tuser, m_axis_tx_tuser,
    output wire [PORTS*8-1:0]            m_axis_rx_tdest,
    output wire [PORTS-1:0]              m_axis_rx_tvalid, m_axis_tx_tvalid, m_axis_rx_tlast, m_axis_tx_tlast,
    input  wire [PORTS-1:0]              m_axis_rx_tready, m_axis_tx_tready,

    input  wire [AXIL_ADDR_WIDTH-1:0]    s_axil_awaddr, s_axil_araddr,
    input  wire [2:0]                    s_axil_awprot, s_axil_arprot,
    input  wire [31:0]                   s_axil_wdata,
    input  wire [3:0]                    s_axil_wstrb,
    input  wire                          s_axil_awvalid, s_axil_wvalid, s_axil_bready, s_axil_arvalid, s_axil_rready,
    output wire                          s_axil_awready, s_axil_wready, s_axil_bvalid, s_axil_arready, s_axil_rvalid,
    output wire [1:0]                    s_axil_bresp, s_axil_rresp,
    output wire [31:0]                   s_axil_rdata
);

    assign irq = 1'b0;
    assign m_axis_rx_tdest = '0;

    // The harness reports standard error, and $fatal writes to standard output.
    task automatic fail(input string why);
        $fdisplay(32'h8000_0002, "%s", why);
        $fatal;
    endtask

    function automatic [96:0] with_timestamp(input [15:0] user);
        with_timestamp = {81'(user) * 81'h1_9E37_79B9_7F4A_7C15_F39D, user};
    endfunction

    // Zero stays zero, so a frame that the harness sees with tuser 0 has all 17 bits clear.
    function automatic [16:0] with_tag(input [15:0] user);
        with_tag = {user != 0, user};
    endfunction

    wire [PORTS*97-1:0] rx_user_in, rx_user_out;
    wire [PORTS*17-1:0] tx_user_in, tx_user_out;

    for (genvar n = 0; n < PORTS; n++) begin : port
        wire [96:0] rx_user = rx_user_out[n*97 +: 97];
        wire [16:0] tx_user = tx_user_out[n*17 +: 17];

        assign rx_user_in[n*97 +: 97] = with_timestamp(s_axis_rx_tuser[n*16 +: 16]);
        assign tx_user_in[n*17 +: 17] = with_tag(s_axis_tx_tuser[n*16 +: 16]);
        assign m_axis_rx_tuser[n*16 +: 16] = rx_user[15:0];
        assign m_axis_tx_tuser[n*16 +: 16] = tx_user[15:0];

        always @(posedge clk) if (!rst) begin
            if (m_axis_rx_tvalid[n] && rx_user != with_timestamp(rx_user[15:0])) fail("a timestamp changed");
            if (m_axis_tx_tvalid[n] && tx_user != with_tag(tx_user[15:0])) fail("a completion tag changed");
        end
    end

    typedef struct packed {
        logic [PORTS*96-1:0] ts;
        logic [PORTS*16-1:0] tag;
        logic [PORTS-1:0]    valid, ready;
    } completion_t;

    completion_t offered, delivered;

    always @(posedge clk) begin
        offered <= completion_t'({offered, $random});
        if (delivered != offered) fail("a completion changed");
    end

    mcnic_corundum #(
        .PORT_COUNT(PORTS), .CLK_PERIOD_NS_NUM(32), .CLK_PERIOD_NS_DENOM(5),
        .AXIL_APP_CTRL_ADDR_WIDTH(AXIL_ADDR_WIDTH), .AXIS_SYNC_DATA_WIDTH(DATA_WIDTH),
        .GROUP_SLOTS(GROUP_SLOTS), .SOURCE_SLOTS(SOURCE_SLOTS), .MAC_SLOTS(MAC_SLOTS), .IPV6(IPV6), .COUNTERS(COUNTERS)
    ) adapter (
        .clk, .rst,
        .s_axis_sync_rx_tuser(rx_user_in), .m_axis_sync_rx_tuser(rx_user_out),
        .s_axis_sync_tx_tuser(tx_user_in), .m_axis_sync_tx_tuser(tx_user_out),
        .s_axis_sync_rx_tdata(s_axis_rx_tdata), .s_axis_sync_rx_tkeep(s_axis_rx_tkeep), .s_axis_sync_rx_tlast(s_axis_rx_tlast),
        .s_axis_sync_rx_tvalid(s_axis_rx_tvalid), .s_axis_sync_rx_tready(s_axis_rx_tready),
        .m_axis_sync_rx_tdata(m_axis_rx_tdata), .m_axis_sync_rx_tkeep(m_axis_rx_tkeep), .m_axis_sync_rx_tlast(m_axis_rx_tlast),
        .m_axis_sync_rx_tvalid(m_axis_rx_tvalid), .m_axis_sync_rx_tready(m_axis_rx_tready),
        .s_axis_sync_tx_tdata(s_axis_tx_tdata), .s_axis_sync_tx_tkeep(s_axis_tx_tkeep), .s_axis_sync_tx_tlast(s_axis_tx_tlast),
        .s_axis_sync_tx_tvalid(s_axis_tx_tvalid), .s_axis_sync_tx_tready(s_axis_tx_tready),
        .m_axis_sync_tx_tdata(m_axis_tx_tdata), .m_axis_sync_tx_tkeep(m_axis_tx_tkeep), .m_axis_sync_tx_tlast(m_axis_tx_tlast),
        .m_axis_sync_tx_tvalid(m_axis_tx_tvalid), .m_axis_sync_tx_tready(m_axis_tx_tready),
        .s_axis_sync_tx_cpl_ts(offered.ts), .m_axis_sync_tx_cpl_ts(delivered.ts),
        .s_axis_sync_tx_cpl_tag(offered.tag), .m_axis_sync_tx_cpl_tag(delivered.tag),
        .s_axis_sync_tx_cpl_valid(offered.valid), .m_axis_sync_tx_cpl_valid(delivered.valid),
        .m_axis_sync_tx_cpl_ready(offered.ready), .s_axis_sync_tx_cpl_ready(delivered.ready),
        .s_axil_app_ctrl_awaddr(s_axil_awaddr), .s_axil_app_ctrl_awprot(s_axil_awprot), .s_axil_app_ctrl_awvalid(s_axil_awvalid),
        .s_axil_app_ctrl_awready(s_axil_awready), .s_axil_app_ctrl_wdata(s_axil_wdata), .s_axil_app_ctrl_wstrb(s_axil_wstrb),
        .s_axil_app_ctrl_wvalid(s_axil_wvalid), .s_axil_app_ctrl_wready(s_axil_wready), .s_axil_app_ctrl_bresp(s_axil_bresp),
        .s_axil_app_ctrl_bvalid(s_axil_bvalid), .s_axil_app_ctrl_bready(s_axil_bready), .s_axil_app_ctrl_araddr(s_axil_araddr),
        .s_axil_app_ctrl_arprot(s_axil_arprot), .s_axil_app_ctrl_arvalid(s_axil_arvalid), .s_axil_app_ctrl_arready(s_axil_arready),
        .s_axil_app_ctrl_rdata(s_axil_rdata), .s_axil_app_ctrl_rresp(s_axil_rresp), .s_axil_app_ctrl_rvalid(s_axil_rvalid),
        .s_axil_app_ctrl_rready(s_axil_rready)
    );

endmodule

`default_nettype wire
