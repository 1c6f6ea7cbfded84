// SPDX-License-Identifier: BSD-2-Clause
//
// The bitmap that passes groups for which the table has no room. A lookup gives
// `fold` in clock 0 and has its answer in clock 4.

`default_nettype none

module mcnic_overflow_bitmap (
    input  wire        clk,
    input  wire        rst,

    input  wire [31:0] fold,
    output reg         hit,

    input  wire        clearing,
    input  wire [9:0]  clear_index,

    input  wire        request,
    input  wire        write,
    input  wire [9:0]  address,
    input  wire [31:0] wdata,
    output wire        done,
    output reg  [31:0] rdata
);

    wire [14:0] bit_index;

    mcnic_hash_index #(.INDEXES(1), .INDEX_BITS(15), .MASKS(32'h53884624)) hash (.fold, .indexes(bit_index));

    wire [31:0] lookup_word, read_word;
    reg [31:0] write_word_reg;
    reg [9:0] host_index_reg;
    reg [14:0] bit_in_word_reg;  // for three clocks
    reg [2:0] request_reg;
    reg clear_reg, cleared_reg, write_reg;

    mcnic_table_ram #(.WIDTH(32), .INDEX_BITS(10)) ram (
        .clk, .lookup_index(bit_index[14:5]), .lookup_word, .host_index(host_index_reg),
        .clear(clearing), .write(write_reg), .write_word(write_word_reg), .read_word
    );

    always @(posedge clk) begin
        bit_in_word_reg <= {bit_in_word_reg[9:0], bit_index[4:0]};
        hit <= lookup_word[bit_in_word_reg[14:10]];

        clear_reg <= clearing;
        write_reg <= request && write && !clearing;
        host_index_reg <= clearing ? clear_index : address;
        write_word_reg <= clearing ? 32'd0 : wdata;
        rdata <= cleared_reg ? 32'd0 : read_word;
        cleared_reg <= clear_reg;
        request_reg <= rst ? 3'd0 : {request_reg[1:0], request};
    end

    assign done = request_reg[2];

endmodule

`default_nettype wire
