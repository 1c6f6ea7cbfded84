// SPDX-License-Identifier: BSD-2-Clause
//
// An AXI4-Lite slave that hands the register file one access at a time. When a
// read and a write both wait they take turns. A write with partial strobes is
// refused with SLVERR.

`default_nettype none

module mcnic_axil_bridge #(
    parameter integer ADDRESS_BITS = 20
) (
    input  wire                    clk,
    input  wire                    rst,

    input  wire [ADDRESS_BITS-1:2] s_axil_awaddr,
    input  wire                    s_axil_awvalid,
    output wire                    s_axil_awready,
    input  wire [31:0]             s_axil_wdata,
    input  wire [3:0]              s_axil_wstrb,
    input  wire                    s_axil_wvalid,
    output reg                     s_axil_wready,
    output wire [1:0]              s_axil_bresp,
    output reg                     s_axil_bvalid,
    input  wire                    s_axil_bready,
    input  wire [ADDRESS_BITS-1:2] s_axil_araddr,
    input  wire                    s_axil_arvalid,
    output reg                     s_axil_arready,
    output reg  [31:0]             s_axil_rdata,
    output wire [1:0]              s_axil_rresp,
    output reg                     s_axil_rvalid,
    input  wire                    s_axil_rready,

    output reg                     bus_request,
    output reg                     bus_write,
    output reg  [ADDRESS_BITS-1:2] bus_address,
    output reg  [31:0]             bus_wdata,
    input  wire                    bus_done,
    input  wire [31:0]             bus_rdata
);

    reg idle_reg, refused_reg;

    wire write_waits = s_axil_awvalid && s_axil_wvalid;
    wire write_next = write_waits && !(s_axil_arvalid && bus_write);
    wire starts = idle_reg && (write_waits || s_axil_arvalid);
    wire refuse = write_next && s_axil_wstrb != 4'hF;

    assign s_axil_awready = s_axil_wready;
    assign s_axil_bresp = {refused_reg, 1'b0};
    assign s_axil_rresp = 2'b00;

    always @(posedge clk) begin
        if (idle_reg) begin
            bus_address <= write_next ? s_axil_awaddr : s_axil_araddr;
            bus_wdata <= s_axil_wdata;
            refused_reg <= refuse;
        end
        if (starts) begin
            idle_reg <= 1'b0;
            bus_write <= write_next;
        end
        bus_request <= starts && !refuse;
        s_axil_wready <= starts && write_next;
        s_axil_arready <= starts && !write_next;

        if (bus_done) s_axil_rdata <= bus_rdata;
        if (bus_done && !bus_write) s_axil_rvalid <= 1'b1;
        if (bus_done && bus_write || s_axil_wready && refused_reg) s_axil_bvalid <= 1'b1;

        if (s_axil_bvalid && s_axil_bready || s_axil_rvalid && s_axil_rready || rst) begin
            idle_reg <= 1'b1;
            s_axil_bvalid <= 1'b0;
            s_axil_rvalid <= 1'b0;
        end
        if (rst) {bus_request, bus_write, s_axil_wready, s_axil_arready} <= 4'd0;
    end

endmodule

`default_nettype wire
