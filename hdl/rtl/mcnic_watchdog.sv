// SPDX-License-Identifier: BSD-2-Clause
//
// Opens the filter when the host stops kicking. It stays open until the host
// says so, because a host that was only slow may have joins still to program.

`default_nettype none

module mcnic_watchdog #(
    parameter integer CLOCK_HZ = 250_000_000  // 0 counts pulses on `tick` instead
) (
    input  wire        clk,
    input  wire        rst,

    input  wire        tick,
    input  wire [23:0] timeout,  // in milliseconds; 0 is never
    input  wire        restart,
    input  wire        close,

    output reg  [23:0] elapsed,
    output reg         open,
    output wire        expires
);

    reg millisecond_reg;

    if (CLOCK_HZ == 0) begin : external
        always @(posedge clk) millisecond_reg <= tick;
    end else begin : divided
        localparam integer RELOAD = CLOCK_HZ / 1000 - 2;
        localparam integer BITS = $clog2(RELOAD + 2);

        reg [BITS:0] countdown_reg;  // runs to -1, so its sign is the pulse
        wire unused_tick = tick;

        always @(posedge clk) begin
            countdown_reg <= countdown_reg[BITS] || rst ? RELOAD[BITS:0] : countdown_reg - 1'b1;
            millisecond_reg <= countdown_reg[BITS];
        end
    end

    reg due_reg;

    assign expires = due_reg && !open && !restart;

    always @(posedge clk) begin
        if (millisecond_reg && !(&elapsed)) elapsed <= elapsed + 1'b1;
        due_reg <= timeout != 24'd0 && elapsed >= timeout;
        if (expires) open <= 1'b1;

        if (restart || rst) begin
            elapsed <= 24'd0;
            due_reg <= 1'b0;
        end
        if (close || rst) open <= 1'b0;
    end

endmodule

`default_nettype wire
