// SPDX-License-Identifier: BSD-2-Clause
//
// Delays a value by a fixed number of clocks, to keep it beside a pipeline.

`default_nettype none

module mcnic_delay #(
    parameter integer WIDTH = 1,
    parameter integer CLOCKS = 2  // at least 2
) (
    input  wire             clk,
    input  wire             clear,
    input  wire [WIDTH-1:0] early,
    output wire [WIDTH-1:0] late
);

    for (genvar i = 0; i < CLOCKS; i = i + 1) begin : stage
        (* keep *) reg [WIDTH-1:0] value_reg;  // flip-flops, not shift-register LUTs: they are the cheaper here
        if (i == 0) begin : first
            always @(posedge clk) value_reg <= clear ? {WIDTH{1'b0}} : early;
        end else begin : later
            always @(posedge clk) value_reg <= clear ? {WIDTH{1'b0}} : stage[i-1].value_reg;
        end
    end

    assign late = stage[CLOCKS-1].value_reg;

endmodule

`default_nettype wire
