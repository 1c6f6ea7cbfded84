// SPDX-License-Identifier: BSD-2-Clause
//
// A packet and a byte counter for each handle, in block RAM, at one frame a clock.
//
// A count reads its row in stage 1 and writes it in stage 5, so it cannot see the
// four counts before it. It adds those that are for the same handle itself.
//
// Counting can fill both ports of the RAM. So clearing does not write the row: it
// marks it stale in a RAM of its own, and the next count starts from zero.

`default_nettype none

module mcnic_group_counters #(
    parameter integer HANDLE_BITS = 12,
    parameter integer ADDRESS_BITS = 16
) (
    input  wire                    clk,
    input  wire                    rst,

    input  wire                    count,
    input  wire [HANDLE_BITS-1:0]  count_handle,
    input  wire [15:0]             count_length,  // in the clock after `count`

    input  wire                    clear,
    input  wire [HANDLE_BITS-1:0]  clear_handle,

    input  wire                    request,
    input  wire [ADDRESS_BITS-1:0] address,       // {handle, word}
    output reg                     done,
    output reg  [31:0]             rdata,
    output reg                     refused
);

    // With 64 bits of bytes, this fills thirteen 9-bit columns of RAM.
    localparam integer PACKET_BITS = 53;
    localparam integer UNSEEN = 4;

    reg [PACKET_BITS+63:0] rows[0:(1<<HANDLE_BITS)-1];
    reg stale[0:(1<<HANDLE_BITS)-1];

    // The host's read goes down the pipeline as a count of nothing, in a clock that has no count.
    reg waiting_reg;
    reg [8:0] waited_reg;
    wire give_up = waiting_reg && count && waited_reg[8];

    // Element i of each is for stage i.
    reg [5:0] count_reg, host_reg;
    reg [6*HANDLE_BITS-1:0] handle_reg;
    reg [6*16-1:16] length_reg;
    reg [UNSEEN:1] same_reg, late_same_reg;  // by distance, for stages 1 and 2
    reg [UNSEEN+2:3] was_stale_reg;

    function automatic [16:0] length_if(input wanted, input [15:0] length);
        length_if = wanted ? {1'b0, length} : 17'd0;
    endfunction

    reg [PACKET_BITS+63:0] row_port_reg, row_reg, sum_reg;
    reg stale_port_reg, follows_stale_reg, clear_reg;
    reg [HANDLE_BITS-1:0] clear_handle_reg;
    reg [16:0] near_bytes_reg, middle_bytes_reg, far_bytes_reg;
    reg [18:0] bytes_reg;
    reg [2:0] packets_reg;
    reg [32:0] bytes_low_reg, packets_low_reg;
    reg [31:0] bytes_high_reg;
    reg [PACKET_BITS-33:0] packets_high_reg;

    wire [HANDLE_BITS-1:0] read_handle = handle_reg[1*HANDLE_BITS+:HANDLE_BITS];
    wire [PACKET_BITS+63:0] base = was_stale_reg[3] || follows_stale_reg ? {(PACKET_BITS + 64){1'b0}} : row_reg;

    always @(posedge clk) begin
        count_reg <= {count_reg[4:0], count};
        host_reg <= {host_reg[4:0], waiting_reg && !count};
        handle_reg <= {handle_reg[5*HANDLE_BITS-1:0], count ? count_handle : address[2+:HANDLE_BITS]};

        // Stage 0
        length_reg <= {length_reg[5*16-1:16], count_reg[0] ? count_length : 16'd0};
        for (integer i = 1; i <= UNSEEN; i = i + 1) begin
            same_reg[i] <= count_reg[i] && handle_reg[i*HANDLE_BITS+:HANDLE_BITS] == handle_reg[0+:HANDLE_BITS];
        end

        // Stage 1
        row_port_reg <= rows[read_handle];
        stale_port_reg <= clear_reg && clear_handle_reg == read_handle ? 1'bx : stale[read_handle];
        if (count_reg[1]) stale[read_handle] <= 1'b0;
        near_bytes_reg <= {1'b0, length_reg[1*16+:16]} + length_if(same_reg[1], length_reg[2*16+:16]);
        middle_bytes_reg <= length_if(same_reg[2], length_reg[3*16+:16]) + length_if(same_reg[3], length_reg[4*16+:16]);
        far_bytes_reg <= length_if(same_reg[4], length_reg[5*16+:16]);
        late_same_reg <= same_reg;

        // Stage 2
        row_reg <= row_port_reg;
        was_stale_reg <= {was_stale_reg[UNSEEN+1:3], stale_port_reg};
        follows_stale_reg <= |(late_same_reg & was_stale_reg);
        bytes_reg <= 19'(near_bytes_reg) + 19'(middle_bytes_reg) + 19'(far_bytes_reg);
        packets_reg <= 3'(count_reg[2]) + 3'(late_same_reg[1]) + 3'(late_same_reg[2]) + 3'(late_same_reg[3]) + 3'(late_same_reg[4]);

        // Stage 3
        bytes_low_reg <= 33'(base[31:0]) + 33'(bytes_reg);
        bytes_high_reg <= base[63:32];
        packets_low_reg <= 33'(base[95:64]) + 33'(packets_reg);
        packets_high_reg <= base[PACKET_BITS+63:96];

        // Stage 4
        sum_reg <= {packets_high_reg + (PACKET_BITS - 32)'(packets_low_reg[32]), packets_low_reg[31:0],
                    bytes_high_reg + 32'(bytes_low_reg[32]), bytes_low_reg[31:0]};

        // Stage 5
        if (count_reg[5]) rows[handle_reg[5*HANDLE_BITS+:HANDLE_BITS]] <= sum_reg;
        case (address[1:0])
            2'd0: rdata <= sum_reg[95:64];
            2'd1: rdata <= 32'(sum_reg[PACKET_BITS+63:96]);
            2'd2: rdata <= sum_reg[31:0];
            2'd3: rdata <= sum_reg[63:32];
        endcase
        if (address >> HANDLE_BITS + 2 != 0) rdata <= 32'd0;
        if (refused) rdata <= 32'hFFFF_FFFF;
        done <= host_reg[5] || refused;

        waiting_reg <= request || waiting_reg && count && !give_up;
        waited_reg <= waiting_reg ? waited_reg + 1'b1 : 9'd1;
        refused <= give_up;

        if (rst) begin
            count_reg <= 6'd0;
            host_reg <= 6'd0;
            waiting_reg <= 1'b0;
            refused <= 1'b0;
            done <= 1'b0;
        end
    end

    // A count in the very clock of its handle's clearing may fall on either side of it. The x
    // above and a process of its own say so to synthesis, which can then use any dual-port RAM.
    always @(posedge clk) begin
        clear_reg <= clear;
        clear_handle_reg <= clear_handle;
        if (clear_reg) stale[clear_handle_reg] <= 1'b1;
    end

endmodule

`default_nettype wire
