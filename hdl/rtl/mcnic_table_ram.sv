// SPDX-License-Identifier: BSD-2-Clause
//
// A block RAM with a port that looks up on every clock, and a port for the host.
//
// In many FPGAs a read of the word that the other port is writing gives junk, and
// that could lose a frame. So a write that meets a lookup of its word waits one
// clock. If the next lookup is for that word too, it gets the first one's answer.

`default_nettype none

module mcnic_table_ram #(
    parameter integer WIDTH = 32,
    parameter integer INDEX_BITS = 10
) (
    input  wire                  clk,

    input  wire [INDEX_BITS-1:0] lookup_index,
    output reg  [WIDTH-1:0]      lookup_word,  // three clocks later

    input  wire [INDEX_BITS-1:0] host_index,
    input  wire                  clear,        // writes in the next clock, spoiling a lookup that it meets
    input  wire                  write,        // the index and the word must hold for two more clocks
    input  wire [WIDTH-1:0]      write_word,
    output reg  [WIDTH-1:0]      read_word     // one clock after its index, and too slow to feed logic
);

    localparam integer PAIRS = (INDEX_BITS + 1) / 2;

    reg [WIDTH-1:0] memory[0:(1<<INDEX_BITS)-1];
    reg [WIDTH-1:0] lookup_port_reg;
    reg [INDEX_BITS-1:0] index_reg;
    reg write_reg, put_off_reg, lookup_good_reg;

    // The comparison starts a clock early, as the write enable has far to go.
    wire [2*PAIRS-1:0] different_bits = (2 * PAIRS)'(lookup_index) ^ (2 * PAIRS)'(host_index);
    reg [PAIRS-1:0] different_reg;
    wire same_word = different_reg == 0;
    wire writes = put_off_reg || write_reg && !same_word;

    always @(posedge clk) begin
        index_reg <= lookup_index;
        different_reg <= different_bits[0+:PAIRS] | different_bits[PAIRS+:PAIRS];
        write_reg <= write;
        put_off_reg <= clear || write_reg && same_word;

        if (writes) memory[host_index] <= write_word;
        else read_word <= memory[host_index];

        // The x tells synthesis, and shows the proofs, that nothing relies on this case.
        lookup_port_reg <= writes && index_reg == host_index ? {WIDTH{1'bx}} : memory[index_reg];
        lookup_good_reg <= !(put_off_reg && same_word);
        if (lookup_good_reg) lookup_word <= lookup_port_reg;
    end

endmodule

`default_nettype wire
