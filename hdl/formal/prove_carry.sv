// SPDX-License-Identifier: BSD-2-Clause
//
// Counters carry into their high words, which no simulation is long enough to
// show. From any value: read a counter, count, and read it again.

`default_nettype none

module prove_carry #(
    parameter integer GROUPS = 1  // 1 for a group's counters, 0 for an event counter
) (
    input wire clk
);

    localparam integer WORDS = GROUPS != 0 ? 4 : 2;
    localparam integer COUNTS = GROUPS != 0 ? 1 : 64;  // enough for an event counter's registers to wrap

    (* anyconst *) wire [15:0] length;

    reg [3:0] reads_reg = 0;
    reg [6:0] counted_reg = 0;
    reg reading_reg = 1'b0;
    reg [2*WORDS*32-1:0] words_reg;

    wire rst, done;
    wire [31:0] rdata;
    wire count = reads_reg == WORDS && counted_reg != COUNTS;
    wire request = !rst && !reading_reg && !count && reads_reg != 2 * WORDS;

    reset_source #(.AGAIN(0)) reset (.clk, .rst);

    if (GROUPS != 0) begin : groups
        mcnic_group_counters #(.HANDLE_BITS(1), .ADDRESS_BITS(3)) dut (
            .count_handle(1'b0), .count_length(length), .clear(1'b0), .clear_handle(1'b0),
            .address({1'b0, reads_reg[1:0]}), .refused(), .*
        );
    end else begin : events
        mcnic_event_counters #(.COUNTERS(1)) dut (.events(count), .address({5'd0, reads_reg[0]}), .*);

        // The sweep that would zero the totals is cut out.
        (* hierconn *) wire \dut.first_sweep_reg ;
        always @* assume (!\dut.first_sweep_reg );
    end

    always @(posedge clk) if (!rst) begin
        reading_reg <= request || reading_reg && !done;
        if (count) counted_reg <= counted_reg + 1'b1;
        if (done) {reads_reg, words_reg} <= {reads_reg + 1'b1, rdata, words_reg[2*WORDS*32-1:32]};
    end

    // The first counter is of frames or events, and the last of a group's bytes.
    wire [WORDS*32-1:0] earlier = words_reg[0+:WORDS*32], later = words_reg[WORDS*32+:WORDS*32];
    wire [63:0] earlier_bytes = earlier[WORDS*32-1-:64], later_bytes = later[WORDS*32-1-:64];
    wire [63:0] count_mask = GROUPS != 0 ? (64'd1 << 53) - 1 : ~64'd0;

    always @* if (reads_reg == 2 * WORDS) begin
        counts : assert (later[63:0] == (earlier[63:0] + COUNTS & count_mask));
        adds_bytes : assert (GROUPS == 0 || later_bytes == earlier_bytes + length);

        carries : cover (later[63:32] != earlier[63:32] && later_bytes[63:32] != earlier_bytes[63:32]);
    end

endmodule

`default_nettype wire
