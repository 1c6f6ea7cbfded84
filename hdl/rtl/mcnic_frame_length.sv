// SPDX-License-Identifier: BSD-2-Clause
//
// Measures frames on a stream. In the clock after a frame's last beat, `length`
// is its size in bytes, or 65,535 if it is longer.

`default_nettype none

module mcnic_frame_length #(
    parameter integer BYTES = 8
) (
    input  wire             clk,
    input  wire             rst,

    input  wire             beat_valid,
    input  wire [BYTES-1:0] beat_keep,
    input  wire             beat_last,

    output wire [15:0]      length
);

    localparam integer COUNT_BITS = $clog2(BYTES) + 1;

    // The lanes that, as a beat's last, give a byte count with this bit set.
    function automatic [BYTES-1:0] lanes_with(input integer count_bit);
        for (integer lane = 0; lane < BYTES; lane = lane + 1) lanes_with[lane] = (lane + 1) / (1 << count_bit) % 2 == 1;
    endfunction

    wire [BYTES-1:0] last_lane = beat_keep & ~(beat_keep >> 1);
    reg [COUNT_BITS-1:0] kept_reg;

    for (genvar i = 0; i < COUNT_BITS; i = i + 1) begin : count
        localparam [BYTES-1:0] LANES = lanes_with(i);
        always @(posedge clk) kept_reg[i] <= |(last_lane & LANES);
    end

    reg [16:0] before_reg, before_last_reg;  // bytes in the frame's earlier beats

    always @(posedge clk) begin
        if (beat_valid && !before_reg[16]) before_reg <= before_reg + BYTES[16:0];
        if (beat_valid && beat_last || rst) before_reg <= 17'd0;
        before_last_reg <= before_reg;
    end

    wire [16:0] total = before_last_reg + 17'(kept_reg);
    assign length = total[16] ? 16'hFFFF : total[15:0];

endmodule

`default_nettype wire
