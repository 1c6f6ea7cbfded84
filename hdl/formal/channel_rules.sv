// SPDX-License-Identifier: BSD-2-Clause
//
// The handshake of every AXI4-Stream and AXI4-Lite channel: valid is low after
// a reset, and what is offered stays as it is until it is taken.

`default_nettype none

module channel_rules #(
    parameter integer BITS = 1,
    parameter integer ASSUMED = 0  // 1 for a channel that drives the design
) (
    input wire            clk,
    input wire            rst,
    input wire            valid,
    input wire            ready,
    input wire [BITS-1:0] payload
);

    reg was_reset_reg = 1'b0, waited_reg = 1'b0;
    reg [BITS-1:0] payload_reg;

    always @(posedge clk) begin
        was_reset_reg <= rst;
        waited_reg <= !rst && valid && !ready;
        payload_reg <= payload;
    end

    wire obeyed = !(was_reset_reg && valid) && (!waited_reg || valid && payload == payload_reg);

    if (ASSUMED != 0) begin : driven
        always @* assume (obeyed);
    end else begin : checked
        always @* begin
            handshake : assert (obeyed);
            taken_after_waiting : cover (!rst && waited_reg && ready);
        end
    end

endmodule

`default_nettype wire
