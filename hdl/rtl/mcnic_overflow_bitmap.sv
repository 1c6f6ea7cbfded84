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

    mcnic_hash_index #(.INDEXES(1), .INDEX_BITS(15), .MASKS(32'h53884624)) hash (.clk, .fold, .indexes(bit_index));

    reg [31:0] memory[0:1023];
    reg [31:0] lookup_port_reg, word_reg, host_port_reg, host_wdata_reg;
    reg [9:0] host_index_reg;
    reg [9:0] bit_in_word_reg;  // for two clocks
    reg [2:0] request_reg;
    reg write_reg;

    always @(posedge clk) begin
        lookup_port_reg <= memory[bit_index[14:5]];
        word_reg <= lookup_port_reg;
        bit_in_word_reg <= {bit_in_word_reg[4:0], bit_index[4:0]};
        hit <= word_reg[bit_in_word_reg[9:5]];

        write_reg <= clearing || request && write;
        host_index_reg <= clearing ? clear_index : address;
        host_wdata_reg <= clearing ? 32'd0 : wdata;
        if (write_reg) memory[host_index_reg] <= host_wdata_reg;
        host_port_reg <= memory[host_index_reg];
        rdata <= host_port_reg;
        request_reg <= rst ? 3'd0 : {request_reg[1:0], request};
    end

    assign done = request_reg[2];

endmodule

`default_nettype wire
