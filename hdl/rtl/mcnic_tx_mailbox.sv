// SPDX-License-Identifier: BSD-2-Clause
//
// Takes one frame from the host a word at a time, pads it with zeros to
// Ethernet's 60 bytes, and offers it as a stream.

`default_nettype none

module mcnic_tx_mailbox #(
    parameter integer DATA_WIDTH = 64
) (
    input  wire                    clk,
    input  wire                    rst,

    input  wire                    length_strobe,
    input  wire [11:0]             length,
    input  wire                    word_strobe,
    input  wire [31:0]             word,
    output wire                    busy,

    output reg  [DATA_WIDTH-1:0]   out_data,
    output reg  [DATA_WIDTH/8-1:0] out_keep,
    output reg                     out_last,
    output reg                     out_valid,
    input  wire                    out_ready
);

    localparam integer MAX_BYTES = 2048;
    localparam [10:0] LAST_BYTE_OF_SHORTEST = 11'd59;
    localparam integer BYTES = DATA_WIDTH / 8;
    localparam integer BEAT_MASK = BYTES - 1;
    localparam integer ROW_BYTES = BYTES < 4 ? 4 : BYTES;
    localparam integer ROW_SHIFT = $clog2(ROW_BYTES);

    localparam [1:0] IDLE = 2'd0, FILLING = 2'd1, PADDING = 2'd2, SENDING = 2'd3;

    reg [1:0] state_reg;
    reg [10:0] last_byte_reg;
    reg [8:0] fill_reg;  // in words
    reg [10:0] send_reg;  // in bytes
    reg last_word_reg, short_reg;

    (* no_rw_check *)  // It is filled before it is sent.
    reg [ROW_BYTES*8-1:0] buffer[0:MAX_BYTES/ROW_BYTES-1];
    reg [ROW_BYTES*8-1:0] row_reg;
    reg [ROW_SHIFT-1:0] byte_in_row_reg;
    reg row_valid_reg, row_last_reg;
    reg store_reg;
    reg [10:0] store_at_reg;
    reg [31:0] store_word_reg;

    wire [31:0] word_mask = last_word_reg ? 32'hFFFF_FFFF >> {~last_byte_reg[1:0], 3'd0} : 32'hFFFF_FFFF;
    wire out_free = !out_valid || out_ready;
    wire last_beat = (send_reg | BEAT_MASK[10:0]) == (last_byte_reg | BEAT_MASK[10:0]);

    assign busy = state_reg == PADDING || state_reg == SENDING || row_valid_reg || out_valid;

    always @(posedge clk) begin
        last_word_reg <= fill_reg == last_byte_reg[10:2];
        short_reg <= last_byte_reg <= LAST_BYTE_OF_SHORTEST;
        store_reg <= 1'b0;
        store_at_reg <= {fill_reg, 2'd0};
        store_word_reg <= state_reg == FILLING ? word & word_mask : 32'd0;
        for (integer lane = 0; lane < ROW_BYTES; lane = lane + 4) begin
            if (store_reg && store_at_reg[ROW_SHIFT-1:0] == lane[ROW_SHIFT-1:0]) begin
                buffer[store_at_reg[10:ROW_SHIFT]][lane*8+:32] <= store_word_reg;
            end
        end

        if (out_free) begin
            row_reg <= buffer[send_reg[10:ROW_SHIFT]];
            byte_in_row_reg <= send_reg[ROW_SHIFT-1:0];
            row_last_reg <= last_beat;
            row_valid_reg <= state_reg == SENDING;

            out_data <= DATA_WIDTH'(row_reg >> {byte_in_row_reg & ~BEAT_MASK[ROW_SHIFT-1:0], 3'd0});
            out_keep <= row_last_reg ? {BYTES{1'b1}} >> (~last_byte_reg & BEAT_MASK[10:0]) : {BYTES{1'b1}};
            out_last <= row_last_reg;
            out_valid <= row_valid_reg;
        end

        case (state_reg)
            FILLING: if (word_strobe) begin
                store_reg <= 1'b1;
                fill_reg <= fill_reg + 1'b1;
                if (last_word_reg) state_reg <= PADDING;
            end
            PADDING: if (short_reg && fill_reg[3:0] != 4'd15) begin
                store_reg <= 1'b1;
                fill_reg <= fill_reg + 1'b1;
            end else begin
                if (short_reg) last_byte_reg <= LAST_BYTE_OF_SHORTEST;
                send_reg <= 11'd0;
                state_reg <= SENDING;
            end
            SENDING: if (out_free) begin
                send_reg <= send_reg + BYTES[10:0];
                if (last_beat) state_reg <= IDLE;
            end
            default: ;
        endcase

        if (length_strobe && !busy) begin
            last_byte_reg <= length[10:0] - 1'b1;
            fill_reg <= 9'd0;
            state_reg <= length != 12'd0 && length <= MAX_BYTES[11:0] ? FILLING : IDLE;
        end

        if (rst) begin
            state_reg <= IDLE;
            row_valid_reg <= 1'b0;
            out_valid <= 1'b0;
        end
    end

endmodule

`default_nettype wire
