// SPDX-License-Identifier: BSD-2-Clause
//
// Up to 32 counters of 64 bits, each of which can count on every clock.
//
// Only the low six bits of each are registers. A sweep visits each counter every
// 32 clocks, in which those bits wrap at most once, and carries into the rest, in RAM.

`default_nettype none

module mcnic_event_counters #(
    parameter integer COUNTERS = 32
) (
    input  wire                clk,
    input  wire                rst,

    input  wire [COUNTERS-1:0] events,

    input  wire                request,
    input  wire [5:0]          address,  // {counter, high word}
    output reg                 done,
    output reg  [31:0]         rdata
);

    reg [COUNTERS-1:0] events_reg;
    always @(posedge clk) events_reg <= rst ? {COUNTERS{1'b0}} : events;

    // A byte each, so that the index is a shift.
    wire [32*8-1:0] fast_bits;

    for (genvar i = 0; i < 32; i = i + 1) begin : counter
        if (i < COUNTERS) begin : used
            reg [5:0] count_reg;
            always @(posedge clk) count_reg <= rst ? 6'd0 : count_reg + 6'(events_reg[i]);
            assign fast_bits[i*8+:8] = {2'd0, count_reg};
        end else begin : spare
            assign fast_bits[i*8+:8] = 8'd0;
        end
    end

    (* ram_style = "distributed" *)
    reg [63:5] totals[0:31];

    reg [4:0] index_reg, write_index_reg;
    reg first_sweep_reg, waiting_reg, wanted_reg;
    reg [5:0] fast_reg;
    reg [63:5] total_reg;
    reg [32:0] low_reg;
    reg [31:0] high_reg;
    reg [63:0] sum_reg;
    reg [2:0] answering_reg;

    wire wrapped = total_reg[5] && !fast_reg[5];
    wire answer_now = waiting_reg && wanted_reg;

    always @(posedge clk) begin
        index_reg <= index_reg + 1'b1;
        if (&index_reg) first_sweep_reg <= 1'b0;
        total_reg <= first_sweep_reg ? 59'd0 : totals[index_reg];
        fast_reg <= fast_bits[{index_reg, 3'd0}+:6];

        low_reg <= {{1'b0, total_reg[31:6]} + 27'(wrapped), fast_reg};
        high_reg <= total_reg[63:32];

        sum_reg <= {high_reg + 32'(low_reg[32]), low_reg[31:0]};
        write_index_reg <= index_reg - 5'd2;

        totals[write_index_reg] <= sum_reg[63:5];

        // A read waits for the sweep to bring its counter.
        wanted_reg <= index_reg + 1'b1 == address[5:1];
        waiting_reg <= request || waiting_reg && !wanted_reg;
        answering_reg <= {answering_reg[1:0], answer_now};
        done <= answering_reg[2];
        rdata <= address[0] ? sum_reg[63:32] : sum_reg[31:0];

        if (rst) begin
            index_reg <= 5'd0;
            first_sweep_reg <= 1'b1;
            waiting_reg <= 1'b0;
            answering_reg <= 3'd0;
            done <= 1'b0;
        end
    end

endmodule

`default_nettype wire
