// SPDX-License-Identifier: BSD-2-Clause
//
// A cuckoo table: four ways in block RAM and a stash of two in registers. A
// lookup reads all six candidates and compares whole keys. The host chooses the
// slots, and has a RAM port of its own, so it never delays a lookup.
//
// A lookup gives `fold` in clock 0 and `key` in clock 3, and has its answer in clock 4.

`default_nettype none

module mcnic_cuckoo_table #(
    parameter integer SLOTS = 4096,
    parameter integer KEY_BITS = 32,
    parameter integer VALUE_BITS = 12
) (
    input  wire                         clk,

    input  wire [31:0]                  fold,
    input  wire [KEY_BITS-1:0]          key,
    output wire [5:0]                   hits,
    output reg  [6*VALUE_BITS-1:0]      values,

    // An entry is {valid, value, key}. While clearing, valid must be 0.
    input  wire                         clearing,
    input  wire [$clog2(SLOTS)-3:0]     clear_index,
    input  wire [16:0]                  slot,
    input  wire                         write,
    input  wire [VALUE_BITS+KEY_BITS:0] write_entry,  // in the clock after `write`
    input  wire                         read,
    output reg  [VALUE_BITS+KEY_BITS:0] read_entry    // four clocks after `read`, and otherwise 0
);

    localparam integer WAYS = 4;
    localparam integer CANDIDATES = WAYS + 2;
    localparam integer INDEX_BITS = $clog2(SLOTS / WAYS);
    localparam integer ENTRY_BITS = 1 + VALUE_BITS + KEY_BITS;
    localparam integer KEY_WORDS = (KEY_BITS + 31) / 32;

    wire [WAYS*INDEX_BITS-1:0] indexes;

    mcnic_hash_index #(
        .INDEXES(WAYS), .INDEX_BITS(INDEX_BITS),
        .MASKS({32'hC4290E90, 32'h2C8531A0, 32'h91620D41, 32'h4A1C8B04})
    ) hash (.clk, .fold, .indexes);

    reg [INDEX_BITS-1:0] host_index_reg;

    always @(posedge clk) host_index_reg <= clearing ? clear_index : slot[INDEX_BITS-1:0];

    for (genvar i = 0; i < CANDIDATES; i = i + 1) begin : candidate
        localparam integer PLACE = i < WAYS ? i : SLOTS + i - WAYS;
        wire addressed = (i < WAYS ? slot >> INDEX_BITS : slot) == PLACE[16:0];

        reg write_reg;
        reg [2:0] read_reg;
        reg [ENTRY_BITS-1:0] entry_reg;
        wire [ENTRY_BITS-1:0] host_entry;

        always @(posedge clk) begin
            write_reg <= clearing || write && addressed;
            read_reg <= {read_reg[1:0], read && addressed};
        end

        if (i < WAYS) begin : way
            reg [ENTRY_BITS-1:0] memory[0:SLOTS/WAYS-1];
            reg [ENTRY_BITS-1:0] lookup_port_reg, host_port_reg, host_entry_reg;

            // A lookup in the clock of a write gets the whole old entry.
            always @(posedge clk) begin
                lookup_port_reg <= memory[indexes[i*INDEX_BITS+:INDEX_BITS]];
                entry_reg <= lookup_port_reg;

                if (write_reg) memory[host_index_reg] <= write_entry;
                if (write_reg || read_reg[0]) host_port_reg <= memory[host_index_reg];
                host_entry_reg <= read_reg[1] ? host_port_reg : {ENTRY_BITS{1'b0}};
            end
            assign host_entry = host_entry_reg;
            wire unused_read = read_reg[2];
        end else begin : stash
            always @(posedge clk) if (write_reg) entry_reg <= write_entry;
            assign host_entry = read_reg[2] ? entry_reg : {ENTRY_BITS{1'b0}};
        end

        // Keys are compared a word at a time, and the words are joined in the next clock.
        reg valid_reg;
        reg [KEY_WORDS-1:0] equal_reg;

        for (genvar word = 0; word < KEY_WORDS; word = word + 1) begin : compare
            localparam integer BITS = word == KEY_WORDS - 1 ? KEY_BITS - word * 32 : 32;
            always @(posedge clk) equal_reg[word] <= entry_reg[word*32+:BITS] == key[word*32+:BITS];
        end

        always @(posedge clk) {valid_reg, values[i*VALUE_BITS+:VALUE_BITS]} <= entry_reg[ENTRY_BITS-1:KEY_BITS];
        assign hits[i] = valid_reg && &equal_reg;
    end

    always @(posedge clk) begin
        read_entry <= candidate[0].host_entry | candidate[1].host_entry | candidate[2].host_entry
            | candidate[3].host_entry | candidate[4].host_entry | candidate[5].host_entry;
    end

endmodule

`default_nettype wire
