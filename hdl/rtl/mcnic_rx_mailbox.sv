// SPDX-License-Identifier: BSD-2-Clause
//
// Keeps copies of IGMP and MLD frames for the host, in a ring. It only watches
// the stream: a frame that does not fit is counted and not kept. Reports may
// take three quarters of the room, so a flood of them cannot crowd out a query.

`default_nettype none

module mcnic_rx_mailbox #(
    parameter integer DATA_WIDTH = 64
) (
    input  wire                  clk,
    input  wire                  rst,

    input  wire                  beat_valid,
    input  wire [DATA_WIDTH-1:0] beat_data,
    input  wire                  beat_last,
    input  wire                  beat_bad,      // counts on the last beat
    input  wire                  beat_query,
    input  wire [14:0]           frame_length,  // in the clock after the last beat

    output reg                   kept,
    output reg                   dropped_report,
    output reg                   dropped_query,

    output reg                   oldest_valid,
    output reg  [14:0]           oldest_length,
    input  wire                  pop,

    input  wire                  request,
    input  wire [11:0]           address,       // in words, from the start of the oldest frame
    output wire                  done,
    output reg  [31:0]           rdata
);

    localparam integer RING_BYTES = 16384;
    localparam integer FRAMES = 64;
    localparam integer BYTES = DATA_WIDTH / 8;
    localparam integer ROW_BYTES = BYTES < 4 ? 4 : BYTES;  // A frame starts a row.
    localparam integer ROW_SHIFT = $clog2(ROW_BYTES);
    localparam integer ROW_MASK = ROW_BYTES - 1;
    localparam integer LAST_LANE = ROW_BYTES - BYTES;

    // Positions are in bytes, with one bit more than the ring needs, to tell full from empty.
    function automatic [2:0] quarters(input [14:0] from, input [14:0] to);
        quarters = 3'(to - from >> 12);
    endfunction

    (* no_rw_check *)  // The host reads only frames that are whole.
    reg [ROW_BYTES*8-1:0] ring[0:RING_BYTES/ROW_BYTES-1];
    reg [14:0] oldest_reg, start_reg, write_reg;
    reg [14:0] before_oldest_reg;  // by one beat
    reg [2:0] quarters_reg;        // of the ring, that are full
    reg [6:0] frames_reg;
    reg overflowed_reg, popped_reg;

    reg valid_reg, last_reg, bad_reg, query_reg;
    reg [DATA_WIDTH-1:0] data_reg;
    reg [14:0] length_reg;

    wire has_room = !quarters_reg[2] && !frames_reg[6] && (query_reg || quarters_reg[1:0] != 2'b11 && frames_reg[5:4] != 2'b11);
    wire fits = has_room && !overflowed_reg;
    wire frame_ends = valid_reg && last_reg;
    wire keep = frame_ends && fits && !bad_reg;
    wire [14:0] final_lane = last_reg ? write_reg | LAST_LANE[14:0] : write_reg;  // A frame's last beat ends its row.
    wire [14:0] write_next = final_lane + BYTES[14:0];

    // The RAM is written a clock after the room is checked.
    reg store_reg;
    reg [13:0] store_at_reg;
    reg [DATA_WIDTH-1:0] store_data_reg;

    always @(posedge clk) begin
        {valid_reg, last_reg, bad_reg, query_reg} <= {beat_valid, beat_last, beat_bad, beat_query};
        if (beat_valid) data_reg <= beat_data;
        length_reg <= frame_length;

        store_reg <= valid_reg && fits;
        store_at_reg <= write_reg[13:0];
        if (valid_reg) store_data_reg <= data_reg;
        for (integer lane = 0; lane < ROW_BYTES; lane = lane + BYTES) begin
            if (store_reg && store_at_reg[ROW_SHIFT-1:0] == lane[ROW_SHIFT-1:0]) begin
                ring[store_at_reg[13:ROW_SHIFT]][lane*8+:DATA_WIDTH] <= store_data_reg;
            end
        end

        if (valid_reg) overflowed_reg <= !fits && !last_reg;
        if (keep) start_reg <= write_next;

        // Each case has a subtraction of its own, straight from registers: a shared one would set the clock.
        if (frame_ends && !keep) {write_reg, quarters_reg} <= {start_reg, quarters(oldest_reg, start_reg)};
        else if (valid_reg && !overflowed_reg) {write_reg, quarters_reg} <= {write_next, quarters(before_oldest_reg, final_lane)};
        else quarters_reg <= quarters(oldest_reg, write_reg);
        if (keep != popped_reg) frames_reg <= popped_reg ? frames_reg - 1'b1 : frames_reg + 1'b1;

        kept <= keep;
        dropped_report <= frame_ends && !fits && !bad_reg && !query_reg;
        dropped_query <= frame_ends && !fits && !bad_reg && query_reg;

        if (rst) begin
            {valid_reg, overflowed_reg, kept, dropped_report, dropped_query} <= 5'd0;
            start_reg <= 15'd0;
            write_reg <= 15'd0;
            quarters_reg <= 3'd0;
            frames_reg <= 7'd0;
        end
    end

    // The host's side.

    wire [29:0] descriptor;  // {where the next frame starts, length}
    wire no_descriptor, unused_descriptors_full;

    mcnic_fifo #(.WIDTH(30), .DEPTH(FRAMES)) descriptors (
        .clk, .rst,
        .push(kept), .push_data({start_reg, length_reg}), .full(unused_descriptors_full),
        .pop(popped_reg), .pop_data(descriptor), .empty(no_descriptor)
    );

    reg [11:0] word_reg;
    reg [ROW_BYTES*8-1:0] row_port_reg, row_reg;
    reg [3:0] request_reg;

    always @(posedge clk) begin
        oldest_valid <= !no_descriptor;
        oldest_length <= no_descriptor ? 15'd0 : descriptor[14:0];
        popped_reg <= pop && oldest_valid;
        if (popped_reg) oldest_reg <= descriptor[29:15] & ~ROW_MASK[14:0];
        before_oldest_reg <= oldest_reg - BYTES[14:0];

        request_reg <= {request_reg[2:0], request};
        word_reg <= oldest_reg[13:2] + address;
        if (request_reg[0]) row_port_reg <= ring[word_reg[11:ROW_SHIFT-2]];
        if (request_reg[1]) row_reg <= row_port_reg;
        if (request_reg[2]) rdata <= 32'(row_reg >> {word_reg & ROW_MASK[13:2], 5'd0});

        if (rst) begin
            oldest_valid <= 1'b0;
            popped_reg <= 1'b0;
            oldest_reg <= 15'd0;
            request_reg <= 4'd0;
        end
    end

    assign done = request_reg[3];

endmodule

`default_nettype wire
