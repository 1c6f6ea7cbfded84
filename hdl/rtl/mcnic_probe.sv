// SPDX-License-Identifier: BSD-2-Clause
//
// Lets the host run a key through the lookup, in a clock that no frame uses,
// and keeps the answer.

`default_nettype none

module mcnic_probe #(
    parameter integer KEY_BITS = 1,
    parameter integer ANSWER_BITS = 1,
    parameter integer LOOKUP_CLOCKS = 7
) (
    input  wire                   clk,
    input  wire                   rst,

    input  wire                   frame_valid,
    input  wire [KEY_BITS-1:0]    frame_key,
    output wire [KEY_BITS-1:0]    lookup_key,
    input  wire [ANSWER_BITS-1:0] lookup_answer,

    input  wire                   start,
    input  wire [KEY_BITS-1:0]    key,
    output reg                    busy,
    output reg  [ANSWER_BITS-1:0] answer
);

    reg waiting_reg;
    reg [LOOKUP_CLOCKS-1:0] in_flight_reg;

    assign lookup_key = frame_valid ? frame_key : key;

    always @(posedge clk) begin
        if (!frame_valid) waiting_reg <= 1'b0;
        in_flight_reg <= {in_flight_reg[LOOKUP_CLOCKS-2:0], waiting_reg && !frame_valid};
        if (in_flight_reg[LOOKUP_CLOCKS-1]) begin
            busy <= 1'b0;
            answer <= lookup_answer;
        end

        // A new probe supersedes one that is under way.
        if (start || rst) begin
            waiting_reg <= !rst;
            busy <= !rst;
            in_flight_reg <= {LOOKUP_CLOCKS{1'b0}};
        end
        if (rst) answer <= {ANSWER_BITS{1'b0}};
    end

endmodule

`default_nettype wire
