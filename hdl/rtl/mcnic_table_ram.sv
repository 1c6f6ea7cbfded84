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
    output reg  [WIDTH-1:0]      lookup_word,  // two clocks later

    input  wire [INDEX_BITS-1:0] host_index,
    input  wire                  clear,        // writes at once, spoiling a lookup that it meets
    input  wire                  write,        // the index and the word must hold for another clock
    input  wire [WIDTH-1:0]      write_word,
    input  wire                  read,
    output reg  [WIDTH-1:0]      read_word     // one clock later, and too slow to feed logic
);

    reg [WIDTH-1:0] memory[0:(1<<INDEX_BITS)-1];
    reg [WIDTH-1:0] lookup_port_reg;
    reg put_off_reg, lookup_good_reg;

    wire same_word = lookup_index == host_index;
    wire writes = clear || put_off_reg || write && !same_word;

    always @(posedge clk) begin
        put_off_reg <= write && same_word;
        if (writes) memory[host_index] <= write_word;
        else if (read) read_word <= memory[host_index];

        lookup_port_reg <= writes && same_word ? {WIDTH{1'bx}} : memory[lookup_index];
        lookup_good_reg <= !(put_off_reg && same_word);
        if (lookup_good_reg) lookup_word <= lookup_port_reg;
    end

endmodule

`default_nettype wire
