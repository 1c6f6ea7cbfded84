// SPDX-License-Identifier: BSD-2-Clause
//
// What the frame gate asks of the parser: whatever the bytes, each frame is
// described exactly once, LATENCY clocks after one of its first HEADER_BEATS beats.

`default_nettype none

module prove_parser #(
    parameter integer DATA_WIDTH = 64,
    parameter integer LATENCY = 3
) (
    input wire                    clk,
    input wire                    beat_valid,
    input wire [DATA_WIDTH-1:0]   beat_data,
    input wire [DATA_WIDTH/8-1:0] last_keep,
    input wire                    beat_last
);

    localparam integer HEADER_BEATS = (71 * 8 + DATA_WIDTH - 1) / DATA_WIDTH;

    wire rst, valid;
    reset_source reset (.clk, .rst);

    mcnic_parser #(.DATA_WIDTH(DATA_WIDTH)) dut (
        .clk, .rst, .beat_valid, .beat_data, .beat_keep(last_keep | {(DATA_WIDTH / 8){!beat_last}}), .beat_last, .valid
    );

    reg [HEADER_BEATS-1:0] position_reg;
    reg [LATENCY-1:0] beat_reg, last_reg, deadline_reg;  // the input, delayed to meet its description
    reg described_reg;

    wire beat = beat_reg[LATENCY-1], last = last_reg[LATENCY-1], deadline = deadline_reg[LATENCY-1];

    always @(posedge clk) begin
        if (beat_valid) position_reg <= beat_last ? 1 : position_reg << 1;
        beat_reg <= {beat_reg, beat_valid};
        last_reg <= {last_reg, beat_last};
        deadline_reg <= {deadline_reg, position_reg[HEADER_BEATS-1]};
        if (beat) described_reg <= (described_reg || valid) && !last;

        if (rst) begin
            position_reg <= 1;
            {beat_reg, described_reg} <= 0;
        end
    end

    always @* if (!rst) begin
        at_most_once : assert (!valid || beat && !described_reg);
        at_least_once : assert (!(beat && (last || deadline)) || described_reg || valid);

        longest_header : cover (valid && deadline && !last);
        ends_after_description : cover (beat && last && described_reg);
    end

endmodule

`default_nettype wire
