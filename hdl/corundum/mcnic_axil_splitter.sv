// SPDX-License-Identifier: BSD-2-Clause
//
// Shares one AXI4-Lite address space among several cores, one access at a time.
// Core n has the n-th region of 2**REGION_BITS bytes. An address past the last
// region reads 0 and ignores writes, so that a stray access never hangs the host.

`default_nettype none

module mcnic_axil_splitter #(
    parameter integer CORES = 2,
    parameter integer ADDRESS_BITS = 24,
    parameter integer REGION_BITS = 20
) (
    input  wire                    clk,
    input  wire                    rst,

    // From mcnic_axil_bridge, which holds the address and the data until bus_done
    input  wire                    bus_request,
    input  wire                    bus_write,
    input  wire [ADDRESS_BITS-1:2] bus_address,
    output reg                     bus_done,
    output reg  [31:0]             bus_rdata,

    // To the cores, whose responses are always taken at once
    output wire [REGION_BITS-1:0]  core_address,
    output reg  [CORES-1:0]        core_awvalid,
    input  wire [CORES-1:0]        core_awready,
    output reg  [CORES-1:0]        core_wvalid,
    input  wire [CORES-1:0]        core_wready,
    input  wire [CORES-1:0]        core_bvalid,
    output reg  [CORES-1:0]        core_arvalid,
    input  wire [CORES-1:0]        core_arready,
    input  wire [CORES*32-1:0]     core_rdata,
    input  wire [CORES-1:0]        core_rvalid
);

    wire [ADDRESS_BITS-1:0] address = {bus_address, 2'b00};
    wire [CORES-1:0] addressed;
    wire [CORES-1:0] written = bus_write ? addressed : 0;

    for (genvar core = 0; core < CORES; core = core + 1) begin : decode
        assign addressed[core] = bus_request && address >> REGION_BITS == core;
    end

    assign core_address = REGION_BITS'(address);

    function automatic [31:0] answer(input [CORES-1:0] valid, input [CORES*32-1:0] data);
        integer n;
        answer = 32'd0;
        for (n = 0; n < CORES; n = n + 1) answer = answer | data[n*32 +: 32] & {32{valid[n]}};
    endfunction

    always @(posedge clk) begin
        core_awvalid <= core_awvalid & ~core_awready | written;
        core_wvalid <= core_wvalid & ~core_wready | written;
        core_arvalid <= core_arvalid & ~core_arready | addressed & ~written;
        bus_done <= |{core_bvalid, core_rvalid} || bus_request && addressed == 0;
        bus_rdata <= answer(core_rvalid, core_rdata);

        if (rst) {core_awvalid, core_wvalid, core_arvalid, bus_done} <= 0;
    end

endmodule

`default_nettype wire
