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
    input  wire [VALUE_BITS+KEY_BITS:0] write_entry,  // in the three clocks after `write`
    input  wire                         read,
    output reg  [VALUE_BITS+KEY_BITS:0] read_entry    // four clocks after `read`, and otherwise 0
);

    localparam integer WAYS = 4;
    localparam integer CANDIDATES = WAYS + 2;
    localparam integer INDEX_BITS = $clog2(SLOTS / WAYS);
    localparam integer ENTRY_BITS = 1 + VALUE_BITS + KEY_BITS;

    wire [WAYS*INDEX_BITS-1:0] indexes;

    mcnic_hash_index #(
        .INDEXES(WAYS), .INDEX_BITS(INDEX_BITS),
        .MASKS({32'hC4290E90, 32'h2C8531A0, 32'h91620D41, 32'h4A1C8B04})
    ) hash (.fold, .indexes);

    reg [INDEX_BITS-1:0] host_index_reg;
    reg clear_reg;

    always @(posedge clk) begin
        clear_reg <= clearing;
        if (clearing) host_index_reg <= clear_index;
        else if (write || read) host_index_reg <= slot[INDEX_BITS-1:0];
    end

    for (genvar i = 0; i < CANDIDATES; i = i + 1) begin : candidate
        localparam integer PLACE = i < WAYS ? i : SLOTS + i - WAYS;
        wire addressed = (i < WAYS ? slot >> INDEX_BITS : slot) == PLACE[16:0];

        reg write_reg;
        reg [1:0] unread_reg;  // in the sense of a register's reset, so that zeroing costs no logic
        reg [ENTRY_BITS-1:0] host_entry_reg;
        wire [ENTRY_BITS-1:0] entry, host_entry;

        always @(posedge clk) begin
            write_reg <= write && addressed;
            unread_reg <= {unread_reg[0], !(read && addressed)};
            host_entry_reg <= unread_reg[1] ? {ENTRY_BITS{1'b0}} : host_entry;
        end

        if (i < WAYS) begin : way
            mcnic_table_ram #(.WIDTH(ENTRY_BITS), .INDEX_BITS(INDEX_BITS)) ram (
                .clk, .lookup_index(indexes[i*INDEX_BITS+:INDEX_BITS]), .lookup_word(entry),
                .host_index(host_index_reg), .clear(clearing), .write(write_reg), .write_word(write_entry),
                .read_word(host_entry)
            );
        end else begin : stash
            reg [ENTRY_BITS-1:0] entry_reg;
            always @(posedge clk) if (write_reg || clear_reg) entry_reg <= write_entry;
            assign entry = entry_reg;
            assign host_entry = entry_reg;
        end

        reg valid_reg;
        wire equal;

        mcnic_equal #(.WIDTH(KEY_BITS)) compare (.clk, .a(entry[KEY_BITS-1:0]), .b(key), .equal);

        always @(posedge clk) {valid_reg, values[i*VALUE_BITS+:VALUE_BITS]} <= entry[ENTRY_BITS-1:KEY_BITS];
        assign hits[i] = valid_reg && equal;
    end

    always @(posedge clk) begin
        read_entry <= candidate[0].host_entry_reg | candidate[1].host_entry_reg | candidate[2].host_entry_reg
            | candidate[3].host_entry_reg | candidate[4].host_entry_reg | candidate[5].host_entry_reg;
    end

endmodule

`default_nettype wire
