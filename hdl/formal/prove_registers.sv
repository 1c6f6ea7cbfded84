// SPDX-License-Identifier: BSD-2-Clause
//
// The AXI4-Lite port of the whole core, under any traffic: every access gets
// one answer, the right response code, and gets it in bounded time.

`default_nettype none

module prove_registers #(
    parameter integer DATA_WIDTH = 64,
    parameter integer USER_WIDTH = 1,
    parameter integer ANSWER_CLOCKS = 20,  // beside the wait that prove_slow_read bounds
    parameter integer WRITE_SPACING = 6  // clocks from a write to the next access; prove_move counts on it
) (
    input wire clk
);

    localparam [1:0] OKAY = 2'b00, SLVERR = 2'b10;

    wire rst;
    reset_source reset (.clk, .rst);

`include "core.svh"

    channel_rules #(.BITS(24), .ASSUMED(1)) aw (
        .clk, .rst, .valid(s_axil_awvalid), .ready(s_axil_awready), .payload(s_axil_awaddr)
    );
    channel_rules #(.BITS(36), .ASSUMED(1)) w (
        .clk, .rst, .valid(s_axil_wvalid), .ready(s_axil_wready), .payload({s_axil_wstrb, s_axil_wdata})
    );
    channel_rules #(.BITS(24), .ASSUMED(1)) ar (
        .clk, .rst, .valid(s_axil_arvalid), .ready(s_axil_arready), .payload(s_axil_araddr)
    );
    channel_rules #(.BITS(2)) b (.clk, .rst, .valid(s_axil_bvalid), .ready(s_axil_bready), .payload(s_axil_bresp));
    channel_rules #(.BITS(34)) r (
        .clk, .rst, .valid(s_axil_rvalid), .ready(s_axil_rready), .payload({s_axil_rresp, s_axil_rdata})
    );

    wire write_offered = s_axil_awvalid && s_axil_wvalid;
    wire write_taken = s_axil_wvalid && s_axil_wready;
    wire read_taken = s_axil_arvalid && s_axil_arready;
    wire answering = s_axil_bvalid || s_axil_rvalid;

    // Both kinds of counters are cut out, and may take as long as they like.
    (* hierconn *) wire \dut.counters_request , \dut.counters_done , \dut.group_counters_request , \dut.group_counters_done ;
    (* hierconn *) wire [16:2] \dut.bus_address ;

    wire [1:0] counters_request = {\dut.counters_request , \dut.group_counters_request };
    wire [1:0] counters_done = {\dut.counters_done , \dut.group_counters_done };
    wire counters_asked = counters_request != 0;

    reg [1:0] at_counters_reg;
    reg [7:2] address_reg;
    reg was_at_counters_reg;

    always @(posedge clk) begin
        at_counters_reg <= rst ? 2'b00 : counters_request | at_counters_reg & ~counters_done;
        address_reg <= \dut.bus_address [7:2];
        was_at_counters_reg <= !rst && !answering && (was_at_counters_reg || at_counters_reg);
    end

    always @* assume (rst || (counters_done & ~at_counters_reg) == 0);

    reg writing_reg, reading_reg, partial_reg;
    reg read_overtaken_reg, write_overtaken_reg;
    reg [4:0] unanswered_reg;
    reg [WRITE_SPACING-2:0] recent_writes_reg;

    wire has_work = write_offered || s_axil_arvalid || writing_reg || reading_reg;

    always @(posedge clk) begin
        writing_reg <= write_taken || writing_reg && !(s_axil_bvalid && s_axil_bready);
        reading_reg <= read_taken || reading_reg && !(s_axil_rvalid && s_axil_rready);
        if (write_taken) partial_reg <= s_axil_wstrb != 4'hF;
        recent_writes_reg <= {recent_writes_reg, write_taken && s_axil_wstrb == 4'hF};

        // The core chooses a clock before it takes an access, so only one offered by then can be overtaken.
        read_overtaken_reg <= !read_taken && (read_overtaken_reg || write_taken && $past(s_axil_arvalid));
        write_overtaken_reg <= !write_taken && (write_overtaken_reg || read_taken && $past(write_offered));

        // Once an answer is offered, the wait is the master's doing.
        if (answering) unanswered_reg <= 5'd0;
        else if (has_work && !at_counters_reg) unanswered_reg <= unanswered_reg + 1'b1;

        if (rst) {writing_reg, reading_reg, read_overtaken_reg, write_overtaken_reg, unanswered_reg, recent_writes_reg} <= 0;
    end

    always @* if (!rst) begin
        address_with_data : assert ((s_axil_awvalid && s_axil_awready) == write_taken);
        one_at_a_time : assert (!(write_taken || read_taken) || !writing_reg && !reading_reg && write_taken != read_taken);
        write_answer_was_asked : assert (!s_axil_bvalid || writing_reg);
        read_answer_was_asked : assert (!s_axil_rvalid || reading_reg);
        write_response : assert (!s_axil_bvalid || s_axil_bresp == (partial_reg ? SLVERR : OKAY));
        read_response : assert (!s_axil_rvalid || s_axil_rresp == OKAY);
        take_turns : assert (!(write_taken && read_overtaken_reg) && !(read_taken && write_overtaken_reg));
        answered_in_time : assert (unanswered_reg < ANSWER_CLOCKS);
        waits_for_counters_once : assert (!(counters_asked && (at_counters_reg || was_at_counters_reg)));
        address_holds : assert (!at_counters_reg || \dut.bus_address [7:2] == address_reg);
        writes_are_spaced : assert (!(write_taken || read_taken) || recent_writes_reg == 0);

        refused_write : cover (s_axil_bvalid && s_axil_bresp == SLVERR);
        good_write : cover (s_axil_bvalid && s_axil_bresp == OKAY);
        read_after_its_turn : cover (read_taken && read_overtaken_reg);
        write_after_its_turn : cover (write_taken && write_overtaken_reg);
        counter_read : cover (s_axil_rvalid && was_at_counters_reg);
        table_read : cover (s_axil_rvalid && unanswered_reg > 8);
    end

endmodule

`default_nettype wire
