// SPDX-License-Identifier: BSD-2-Clause
//
// The watchdog's own millisecond, which the simulator replaces, is CLOCK_HZ / 1000 clocks long.

`default_nettype none

module prove_millisecond #(
    parameter integer CLOCK_HZ = 5000
) (
    input wire clk,
    input wire tick
);

    localparam integer CLOCKS = CLOCK_HZ / 1000;

    wire rst;
    wire [23:0] elapsed;

    reset_source #(.AGAIN(0)) reset (.clk, .rst);
    mcnic_watchdog #(.CLOCK_HZ(CLOCK_HZ)) dut (.clk, .rst, .tick, .timeout(24'd0), .restart(1'b0), .close(1'b0), .elapsed);

    reg [7:0] age_reg = 0;
    reg [23:0] earlier_reg;

    always @(posedge clk) begin
        age_reg <= age_reg + 1'b1;
        earlier_reg <= $past(elapsed, CLOCKS - 1);
    end

    always @* if (age_reg > CLOCKS + 2) begin
        keeps_time : assert (elapsed == earlier_reg + 1'b1);

        four_milliseconds : cover (elapsed == 4);
    end

endmodule

`default_nettype wire
