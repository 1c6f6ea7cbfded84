// SPDX-License-Identifier: BSD-2-Clause
//
// The two windows whose reads may wait long answer each read once and in bounded
// time, even when they count in every clock. prove_registers counts on it.

`default_nettype none

module prove_slow_read #(
    parameter integer GROUPS = 1,  // 1 for the group counters, 0 for the event counters
    parameter integer ANSWER_CLOCKS = 280
) (
    input wire       clk,
    input wire       count,
    input wire       wants_read,
    input wire [5:0] next_address
);

    reg reading_reg;
    reg [5:0] address_reg;
    reg [8:0] waited_reg;

    wire rst, done;
    wire request = wants_read && !reading_reg;
    wire [5:0] address = reading_reg ? address_reg : next_address;

    reset_source reset (.clk, .rst);

    if (GROUPS != 0) begin : groups
        (* anyseq *) wire count_handle, clear, clear_handle;
        (* anyseq *) wire [15:0] count_length;
        mcnic_group_counters #(.HANDLE_BITS(1), .ADDRESS_BITS(6)) dut (.rdata(), .refused(), .*);
    end else begin : events
        mcnic_event_counters #(.COUNTERS(1)) dut (.clk, .rst, .events(count), .request, .address, .done);
    end

    always @(posedge clk) begin
        reading_reg <= !rst && (request || reading_reg && !done);
        address_reg <= address;
        waited_reg <= reading_reg ? waited_reg + 1'b1 : 9'd1;
    end

    always @* if (!rst) begin
        answer_was_asked : assert (!done || reading_reg);
        answered_in_time : assert (!reading_reg || waited_reg <= ANSWER_CLOCKS);

        answered_late : cover (done && waited_reg > (GROUPS != 0 ? 256 : 32));
    end

endmodule

`default_nettype wire
