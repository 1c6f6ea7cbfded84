// SPDX-License-Identifier: BSD-2-Clause
//
// mcnic for a Corundum application block: one core for each port, on the sync
// hook. Every port here has the name that it has in mqnic_app_block. The cores'
// registers lie end to end from offset 0, as a chain of register blocks in the
// order of the ports.
//
// docs/corundum.md describes how to use it.

`default_nettype none

module mcnic_corundum #(
    // Hand on the application block's parameters of the same names.
    parameter integer PORT_COUNT = 1,
    parameter integer CLK_PERIOD_NS_NUM = 4,
    parameter integer CLK_PERIOD_NS_DENOM = 1,
    parameter integer PTP_TS_WIDTH = 96,
    parameter integer TX_TAG_WIDTH = 16,
    parameter integer AXIL_APP_CTRL_DATA_WIDTH = 32,
    parameter integer AXIL_APP_CTRL_ADDR_WIDTH = 24,
    parameter integer AXIL_APP_CTRL_STRB_WIDTH = AXIL_APP_CTRL_DATA_WIDTH / 8,
    parameter integer AXIS_SYNC_DATA_WIDTH = 512,
    parameter integer AXIS_SYNC_KEEP_WIDTH = AXIS_SYNC_DATA_WIDTH / 8,
    parameter integer AXIS_SYNC_TX_USER_WIDTH = TX_TAG_WIDTH + 1,
    parameter integer AXIS_SYNC_RX_USER_WIDTH = PTP_TS_WIDTH + 1,

    // These are mcnic_core's. BLOCK_NEXT goes to the last port's core.
    parameter integer GROUP_SLOTS = 4096,
    parameter integer SOURCE_SLOTS = 4096,
    parameter integer MAC_SLOTS = 32,
    parameter integer IPV6 = 1,
    parameter integer COUNTERS = 1,
    parameter integer BLOCK_NEXT = 0
) (
    input  wire                                             clk,
    input  wire                                             rst,

    // From the MACs
    input  wire [PORT_COUNT*AXIS_SYNC_DATA_WIDTH-1:0]       s_axis_sync_rx_tdata,
    input  wire [PORT_COUNT*AXIS_SYNC_KEEP_WIDTH-1:0]       s_axis_sync_rx_tkeep,
    input  wire [PORT_COUNT-1:0]                            s_axis_sync_rx_tvalid,
    output wire [PORT_COUNT-1:0]                            s_axis_sync_rx_tready,
    input  wire [PORT_COUNT-1:0]                            s_axis_sync_rx_tlast,
    input  wire [PORT_COUNT*AXIS_SYNC_RX_USER_WIDTH-1:0]    s_axis_sync_rx_tuser,

    // To the NIC
    output wire [PORT_COUNT*AXIS_SYNC_DATA_WIDTH-1:0]       m_axis_sync_rx_tdata,
    output wire [PORT_COUNT*AXIS_SYNC_KEEP_WIDTH-1:0]       m_axis_sync_rx_tkeep,
    output wire [PORT_COUNT-1:0]                            m_axis_sync_rx_tvalid,
    input  wire [PORT_COUNT-1:0]                            m_axis_sync_rx_tready,
    output wire [PORT_COUNT-1:0]                            m_axis_sync_rx_tlast,
    output wire [PORT_COUNT*AXIS_SYNC_RX_USER_WIDTH-1:0]    m_axis_sync_rx_tuser,

    // From the NIC
    input  wire [PORT_COUNT*AXIS_SYNC_DATA_WIDTH-1:0]       s_axis_sync_tx_tdata,
    input  wire [PORT_COUNT*AXIS_SYNC_KEEP_WIDTH-1:0]       s_axis_sync_tx_tkeep,
    input  wire [PORT_COUNT-1:0]                            s_axis_sync_tx_tvalid,
    output wire [PORT_COUNT-1:0]                            s_axis_sync_tx_tready,
    input  wire [PORT_COUNT-1:0]                            s_axis_sync_tx_tlast,
    input  wire [PORT_COUNT*AXIS_SYNC_TX_USER_WIDTH-1:0]    s_axis_sync_tx_tuser,

    // To the MACs
    output wire [PORT_COUNT*AXIS_SYNC_DATA_WIDTH-1:0]       m_axis_sync_tx_tdata,
    output wire [PORT_COUNT*AXIS_SYNC_KEEP_WIDTH-1:0]       m_axis_sync_tx_tkeep,
    output wire [PORT_COUNT-1:0]                            m_axis_sync_tx_tvalid,
    input  wire [PORT_COUNT-1:0]                            m_axis_sync_tx_tready,
    output wire [PORT_COUNT-1:0]                            m_axis_sync_tx_tlast,
    output wire [PORT_COUNT*AXIS_SYNC_TX_USER_WIDTH-1:0]    m_axis_sync_tx_tuser,

    // Transmit completions, which pass straight through
    input  wire [PORT_COUNT*PTP_TS_WIDTH-1:0]               s_axis_sync_tx_cpl_ts,
    input  wire [PORT_COUNT*TX_TAG_WIDTH-1:0]               s_axis_sync_tx_cpl_tag,
    input  wire [PORT_COUNT-1:0]                            s_axis_sync_tx_cpl_valid,
    output wire [PORT_COUNT-1:0]                            s_axis_sync_tx_cpl_ready,
    output wire [PORT_COUNT*PTP_TS_WIDTH-1:0]               m_axis_sync_tx_cpl_ts,
    output wire [PORT_COUNT*TX_TAG_WIDTH-1:0]               m_axis_sync_tx_cpl_tag,
    output wire [PORT_COUNT-1:0]                            m_axis_sync_tx_cpl_valid,
    input  wire [PORT_COUNT-1:0]                            m_axis_sync_tx_cpl_ready,

    // Registers
    input  wire [AXIL_APP_CTRL_ADDR_WIDTH-1:0]              s_axil_app_ctrl_awaddr,
    input  wire [2:0]                                       s_axil_app_ctrl_awprot,
    input  wire                                             s_axil_app_ctrl_awvalid,
    output wire                                             s_axil_app_ctrl_awready,
    input  wire [AXIL_APP_CTRL_DATA_WIDTH-1:0]              s_axil_app_ctrl_wdata,
    input  wire [AXIL_APP_CTRL_STRB_WIDTH-1:0]              s_axil_app_ctrl_wstrb,
    input  wire                                             s_axil_app_ctrl_wvalid,
    output wire                                             s_axil_app_ctrl_wready,
    output wire [1:0]                                       s_axil_app_ctrl_bresp,
    output wire                                             s_axil_app_ctrl_bvalid,
    input  wire                                             s_axil_app_ctrl_bready,
    input  wire [AXIL_APP_CTRL_ADDR_WIDTH-1:0]              s_axil_app_ctrl_araddr,
    input  wire [2:0]                                       s_axil_app_ctrl_arprot,
    input  wire                                             s_axil_app_ctrl_arvalid,
    output wire                                             s_axil_app_ctrl_arready,
    output wire [AXIL_APP_CTRL_DATA_WIDTH-1:0]              s_axil_app_ctrl_rdata,
    output wire [1:0]                                       s_axil_app_ctrl_rresp,
    output wire                                             s_axil_app_ctrl_rvalid,
    input  wire                                             s_axil_app_ctrl_rready
);

    // What a core decodes: four banks, each of 64 bytes a slot or 32 KiB.
    localparam integer SLOT_BITS = $clog2(GROUP_SLOTS > SOURCE_SLOTS ? GROUP_SLOTS : SOURCE_SLOTS);
    localparam integer REGION_BITS = SLOT_BITS > 9 ? SLOT_BITS + 8 : 17;
    localparam integer CLOCK_HZ = 32'(64'd1_000_000_000 * CLK_PERIOD_NS_DENOM / 64'(CLK_PERIOD_NS_NUM));

    // The module that a tool fails to find is named for the mistake.
    if (PORT_COUNT < 1) begin : port_count
        PORT_COUNT_must_be_at_least_1 stop ();
    end
    if (CLK_PERIOD_NS_DENOM < 1 || CLK_PERIOD_NS_NUM < CLK_PERIOD_NS_DENOM) begin : clock_period
        CLK_PERIOD_NS_NUM_over_DENOM_must_be_at_least_1 stop ();
    end
    if (AXIL_APP_CTRL_DATA_WIDTH != 32 || AXIL_APP_CTRL_STRB_WIDTH != 4) begin : register_width
        AXIL_APP_CTRL_DATA_WIDTH_must_be_32_with_4_strobes stop ();
    end
    if (AXIL_APP_CTRL_ADDR_WIDTH < REGION_BITS + $clog2(PORT_COUNT)) begin : address_width
        AXIL_APP_CTRL_ADDR_WIDTH_is_too_small_for_the_ports_and_tables stop ();
    end
    if (AXIS_SYNC_KEEP_WIDTH * 8 != AXIS_SYNC_DATA_WIDTH) begin : keep_width
        AXIS_SYNC_KEEP_WIDTH_must_be_one_bit_for_each_byte stop ();
    end

    assign m_axis_sync_tx_cpl_ts = s_axis_sync_tx_cpl_ts;
    assign m_axis_sync_tx_cpl_tag = s_axis_sync_tx_cpl_tag;
    assign m_axis_sync_tx_cpl_valid = s_axis_sync_tx_cpl_valid;
    assign s_axis_sync_tx_cpl_ready = m_axis_sync_tx_cpl_ready;

    wire bus_request, bus_write, bus_done;
    wire [AXIL_APP_CTRL_ADDR_WIDTH-1:2] bus_address;
    wire [31:0] bus_wdata, bus_rdata;

    mcnic_axil_bridge #(.ADDRESS_BITS(AXIL_APP_CTRL_ADDR_WIDTH)) bridge (
        .s_axil_awaddr(s_axil_app_ctrl_awaddr[AXIL_APP_CTRL_ADDR_WIDTH-1:2]),
        .s_axil_awvalid(s_axil_app_ctrl_awvalid), .s_axil_awready(s_axil_app_ctrl_awready),
        .s_axil_wdata(s_axil_app_ctrl_wdata), .s_axil_wstrb(s_axil_app_ctrl_wstrb),
        .s_axil_wvalid(s_axil_app_ctrl_wvalid), .s_axil_wready(s_axil_app_ctrl_wready),
        .s_axil_bresp(s_axil_app_ctrl_bresp), .s_axil_bvalid(s_axil_app_ctrl_bvalid), .s_axil_bready(s_axil_app_ctrl_bready),
        .s_axil_araddr(s_axil_app_ctrl_araddr[AXIL_APP_CTRL_ADDR_WIDTH-1:2]),
        .s_axil_arvalid(s_axil_app_ctrl_arvalid), .s_axil_arready(s_axil_app_ctrl_arready),
        .s_axil_rdata(s_axil_app_ctrl_rdata), .s_axil_rresp(s_axil_app_ctrl_rresp),
        .s_axil_rvalid(s_axil_app_ctrl_rvalid), .s_axil_rready(s_axil_app_ctrl_rready),
        .*
    );

    wire unused_address_bits = &{s_axil_app_ctrl_awaddr[1:0], s_axil_app_ctrl_araddr[1:0], s_axil_app_ctrl_awprot, s_axil_app_ctrl_arprot};

    wire [REGION_BITS-1:0] core_address;
    wire [PORT_COUNT-1:0] core_awvalid, core_awready, core_wvalid, core_wready, core_bvalid, core_arvalid, core_arready, core_rvalid;
    wire [PORT_COUNT*32-1:0] core_rdata;

    mcnic_axil_splitter #(.CORES(PORT_COUNT), .ADDRESS_BITS(AXIL_APP_CTRL_ADDR_WIDTH), .REGION_BITS(REGION_BITS)) splitter (.*);

    for (genvar n = 0; n < PORT_COUNT; n = n + 1) begin : port
        // The hook has no interrupt and no tdest. A core answers a whole word with OKAY.
        wire unused_irq;
        wire [7:0] unused_tag;
        wire [1:0] unused_bresp, unused_rresp;

        mcnic_core #(
            .DATA_WIDTH(AXIS_SYNC_DATA_WIDTH), .GROUP_SLOTS(GROUP_SLOTS), .SOURCE_SLOTS(SOURCE_SLOTS),
            .MAC_SLOTS(MAC_SLOTS), .IPV6(IPV6), .COUNTERS(COUNTERS),
            .RX_USER_WIDTH(AXIS_SYNC_RX_USER_WIDTH), .TX_USER_WIDTH(AXIS_SYNC_TX_USER_WIDTH),
            .AXIL_ADDR_WIDTH(REGION_BITS), .CLOCK_HZ(CLOCK_HZ),
            .BLOCK_NEXT(n == PORT_COUNT - 1 ? BLOCK_NEXT : n + 1 << REGION_BITS)
        ) core (
            .clk, .rst, .watchdog_tick(1'b0), .irq(unused_irq), .m_axis_rx_tdest(unused_tag),

            .s_axis_rx_tdata(s_axis_sync_rx_tdata[n*AXIS_SYNC_DATA_WIDTH +: AXIS_SYNC_DATA_WIDTH]),
            .s_axis_rx_tkeep(s_axis_sync_rx_tkeep[n*AXIS_SYNC_KEEP_WIDTH +: AXIS_SYNC_KEEP_WIDTH]),
            .s_axis_rx_tuser(s_axis_sync_rx_tuser[n*AXIS_SYNC_RX_USER_WIDTH +: AXIS_SYNC_RX_USER_WIDTH]),
            .s_axis_rx_tvalid(s_axis_sync_rx_tvalid[n]), .s_axis_rx_tready(s_axis_sync_rx_tready[n]),
            .s_axis_rx_tlast(s_axis_sync_rx_tlast[n]),

            .m_axis_rx_tdata(m_axis_sync_rx_tdata[n*AXIS_SYNC_DATA_WIDTH +: AXIS_SYNC_DATA_WIDTH]),
            .m_axis_rx_tkeep(m_axis_sync_rx_tkeep[n*AXIS_SYNC_KEEP_WIDTH +: AXIS_SYNC_KEEP_WIDTH]),
            .m_axis_rx_tuser(m_axis_sync_rx_tuser[n*AXIS_SYNC_RX_USER_WIDTH +: AXIS_SYNC_RX_USER_WIDTH]),
            .m_axis_rx_tvalid(m_axis_sync_rx_tvalid[n]), .m_axis_rx_tready(m_axis_sync_rx_tready[n]),
            .m_axis_rx_tlast(m_axis_sync_rx_tlast[n]),

            .s_axis_tx_tdata(s_axis_sync_tx_tdata[n*AXIS_SYNC_DATA_WIDTH +: AXIS_SYNC_DATA_WIDTH]),
            .s_axis_tx_tkeep(s_axis_sync_tx_tkeep[n*AXIS_SYNC_KEEP_WIDTH +: AXIS_SYNC_KEEP_WIDTH]),
            .s_axis_tx_tuser(s_axis_sync_tx_tuser[n*AXIS_SYNC_TX_USER_WIDTH +: AXIS_SYNC_TX_USER_WIDTH]),
            .s_axis_tx_tvalid(s_axis_sync_tx_tvalid[n]), .s_axis_tx_tready(s_axis_sync_tx_tready[n]),
            .s_axis_tx_tlast(s_axis_sync_tx_tlast[n]),

            .m_axis_tx_tdata(m_axis_sync_tx_tdata[n*AXIS_SYNC_DATA_WIDTH +: AXIS_SYNC_DATA_WIDTH]),
            .m_axis_tx_tkeep(m_axis_sync_tx_tkeep[n*AXIS_SYNC_KEEP_WIDTH +: AXIS_SYNC_KEEP_WIDTH]),
            .m_axis_tx_tuser(m_axis_sync_tx_tuser[n*AXIS_SYNC_TX_USER_WIDTH +: AXIS_SYNC_TX_USER_WIDTH]),
            .m_axis_tx_tvalid(m_axis_sync_tx_tvalid[n]), .m_axis_tx_tready(m_axis_sync_tx_tready[n]),
            .m_axis_tx_tlast(m_axis_sync_tx_tlast[n]),

            .s_axil_awaddr(core_address), .s_axil_awprot(3'd0), .s_axil_awvalid(core_awvalid[n]), .s_axil_awready(core_awready[n]),
            .s_axil_wdata(bus_wdata), .s_axil_wstrb(4'hF), .s_axil_wvalid(core_wvalid[n]), .s_axil_wready(core_wready[n]),
            .s_axil_bresp(unused_bresp), .s_axil_bvalid(core_bvalid[n]), .s_axil_bready(1'b1),
            .s_axil_araddr(core_address), .s_axil_arprot(3'd0), .s_axil_arvalid(core_arvalid[n]), .s_axil_arready(core_arready[n]),
            .s_axil_rdata(core_rdata[n*32 +: 32]), .s_axil_rresp(unused_rresp), .s_axil_rvalid(core_rvalid[n]), .s_axil_rready(1'b1)
        );
    end

endmodule

`default_nettype wire
