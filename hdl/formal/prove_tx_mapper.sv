// SPDX-License-Identifier: BSD-2-Clause
//
// Both address mappings through the transmit mapper. Any frame, of any bytes and
// length, comes out with the MAC of its group if its destination MAC is zero and
// it is IP multicast behind up to two tags, and otherwise as it went in.

`default_nettype none

module prove_tx_mapper #(
    parameter integer DATA_WIDTH = 64,
    parameter integer BEATS = 9,   // the longest frame
    parameter integer CLOCKS = 24  // by when it has left
) (
    input wire clk
);

    localparam integer BYTES = DATA_WIDTH / 8;
    localparam integer FRAME_BITS = BEATS * DATA_WIDTH;

    (* anyconst *) wire [FRAME_BITS-1:0] frame;  // the first byte lowest
    (* anyconst *) wire [BEATS-1:0] user;
    (* anyconst *) wire [7:0] length;

    always @* assume (length >= 1 && length <= BEATS * BYTES);

    // What must come out.

    wire [47:0] types = {frame[20*8+:8], frame[21*8+:8], frame[16*8+:8], frame[17*8+:8], frame[12*8+:8], frame[13*8+:8]};
    wire outer_tag = types[15:0] == 16'h8100 || types[15:0] == 16'h88A8;
    wire inner_tag = types[31:16] == 16'h8100 || types[31:16] == 16'h88A8;
    wire [1:0] tags = !outer_tag ? 0 : !inner_tag ? 1 : 2;
    reg ipv4, ipv6;
    reg [47:0] mac;

    always @* begin
        {ipv4, ipv6, mac} = {2'b00, frame[47:0]};
        for (integer ip = 14; ip <= 22; ip = ip + 4) if (ip == 14 + 4 * tags && frame[47:0] == 0) begin
            ipv4 = types[tags*16+:16] == 16'h0800 && length >= ip + 20 && frame[ip*8+4+:4] == 4 && frame[ip*8+:4] >= 5
                && frame[(ip+16)*8+4+:4] == 4'hE;
            ipv6 = types[tags*16+:16] == 16'h86DD && length >= ip + 40 && frame[ip*8+4+:4] == 6 && frame[(ip+24)*8+:8] == 8'hFF;
            if (ipv4) mac = {frame[(ip+17)*8+:24] & 24'hFFFF7F, 24'h5E0001};
            if (ipv6) mac = {frame[(ip+36)*8+:32], 16'h3333};
        end
    end

    wire [FRAME_BITS-1:0] mapped_frame = {frame[FRAME_BITS-1:48], mac};
    wire [BEATS*BYTES:0] keep = ~({(BEATS * BYTES + 1){1'b1}} << length);

    // {last, user, keep, data} of the beat at a one-hot position.
    function automatic [DATA_WIDTH+BYTES+1:0] beat_of(input [FRAME_BITS-1:0] bytes, input [BEATS-1:0] position);
        beat_of = 0;
        for (integer i = 0; i < BEATS; i = i + 1) begin
            if (position[i]) beat_of = {!keep[(i+1)*BYTES], user[i], keep[i*BYTES+:BYTES], bytes[i*DATA_WIDTH+:DATA_WIDTH]};
        end
    endfunction

    // The frame goes in once, with no pause; prove_gate has the pauses.

    reg [BEATS-1:0] in_position_reg = 1, out_position_reg = 1;
    reg [7:0] age_reg = 0;

    wire rst, in_ready, in_user, in_last, out_valid, out_user, out_last, out_mapped;
    wire [DATA_WIDTH-1:0] in_data, out_data;
    wire [BYTES-1:0] in_keep, out_keep;
    wire in_valid = !rst && in_position_reg != 0;
    wire out_ready = 1'b1;

    assign {in_last, in_user, in_keep, in_data} = beat_of(frame, in_position_reg);

    reset_source #(.AGAIN(0)) reset (.clk, .rst);
    mcnic_tx_mapper #(.DATA_WIDTH(DATA_WIDTH), .HEADER_BEATS((71 + BYTES - 1) / BYTES)) dut (.*);

    always @(posedge clk) if (!rst) begin
        if (in_valid && in_ready) in_position_reg <= in_last ? 0 : in_position_reg << 1;
        if (out_valid && out_ready) out_position_reg <= out_last ? 0 : out_position_reg << 1;
    end

    always @(posedge clk) age_reg <= age_reg + 1'b1;

    always @* if (age_reg == CLOCKS) has_left : assert (out_position_reg == 0);

    always @* if (!rst && out_valid) begin
        one_frame : assert (out_position_reg != 0);
        right_beat : assert ({out_last, out_user, out_keep, out_data} == beat_of(mapped_frame, out_position_reg));
        says_when_mapped : assert (out_mapped == (ipv4 || ipv6));

        ipv4_ends : cover (out_last && ipv4 && tags == 0);
        double_tagged_ipv6_ends : cover (out_last && ipv6 && tags == 2);
        longest_frame_ends : cover (out_position_reg[BEATS-1] && !out_mapped);
    end

endmodule

`default_nettype wire
