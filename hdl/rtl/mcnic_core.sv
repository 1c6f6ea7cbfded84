// SPDX-License-Identifier: BSD-2-Clause
//
// An IP multicast filter that sits between a MAC and the rest of a NIC. It is
// exact on (VLAN, group, source), takes a beat on every clock, and passes every
// frame until a driver turns it on. This module is only the wiring.
//
// docs/integration.md describes the parameters and ports.

`default_nettype none

module mcnic_core #(
    parameter integer DATA_WIDTH = 64,
    parameter integer GROUP_SLOTS = 4096,
    parameter integer SOURCE_SLOTS = 4096,
    parameter integer MAC_SLOTS = 32,
    parameter integer IPV6 = 1,
    parameter integer COUNTERS = 1,
    parameter integer RX_USER_WIDTH = 1,
    parameter integer TX_USER_WIDTH = 1,
    parameter integer AXIL_ADDR_WIDTH = 24,
    parameter integer CLOCK_HZ = 250_000_000,
    parameter integer BLOCK_NEXT = 0
) (
    input  wire                       clk,
    input  wire                       rst,
    input  wire                       watchdog_tick,
    output reg                        irq,

    // From the MAC
    input  wire [DATA_WIDTH-1:0]      s_axis_rx_tdata,
    input  wire [DATA_WIDTH/8-1:0]    s_axis_rx_tkeep,
    input  wire                       s_axis_rx_tvalid,
    output wire                       s_axis_rx_tready,
    input  wire                       s_axis_rx_tlast,
    input  wire [RX_USER_WIDTH-1:0]   s_axis_rx_tuser,

    // To the NIC
    output wire [DATA_WIDTH-1:0]      m_axis_rx_tdata,
    output wire [DATA_WIDTH/8-1:0]    m_axis_rx_tkeep,
    output wire                       m_axis_rx_tvalid,
    input  wire                       m_axis_rx_tready,
    output wire                       m_axis_rx_tlast,
    output wire [RX_USER_WIDTH-1:0]   m_axis_rx_tuser,
    output wire [7:0]                 m_axis_rx_tdest,

    // From the NIC
    input  wire [DATA_WIDTH-1:0]      s_axis_tx_tdata,
    input  wire [DATA_WIDTH/8-1:0]    s_axis_tx_tkeep,
    input  wire                       s_axis_tx_tvalid,
    output wire                       s_axis_tx_tready,
    input  wire                       s_axis_tx_tlast,
    input  wire [TX_USER_WIDTH-1:0]   s_axis_tx_tuser,

    // To the MAC
    output wire [DATA_WIDTH-1:0]      m_axis_tx_tdata,
    output wire [DATA_WIDTH/8-1:0]    m_axis_tx_tkeep,
    output wire                       m_axis_tx_tvalid,
    input  wire                       m_axis_tx_tready,
    output wire                       m_axis_tx_tlast,
    output wire [TX_USER_WIDTH-1:0]   m_axis_tx_tuser,

    // Registers
    input  wire [AXIL_ADDR_WIDTH-1:0] s_axil_awaddr,
    input  wire [2:0]                 s_axil_awprot,
    input  wire                       s_axil_awvalid,
    output wire                       s_axil_awready,
    input  wire [31:0]                s_axil_wdata,
    input  wire [3:0]                 s_axil_wstrb,
    input  wire                       s_axil_wvalid,
    output wire                       s_axil_wready,
    output wire [1:0]                 s_axil_bresp,
    output wire                       s_axil_bvalid,
    input  wire                       s_axil_bready,
    input  wire [AXIL_ADDR_WIDTH-1:0] s_axil_araddr,
    input  wire [2:0]                 s_axil_arprot,
    input  wire                       s_axil_arvalid,
    output wire                       s_axil_arready,
    output wire [31:0]                s_axil_rdata,
    output wire [1:0]                 s_axil_rresp,
    output wire                       s_axil_rvalid,
    input  wire                       s_axil_rready
);

    localparam integer BYTES = DATA_WIDTH / 8;
    localparam integer HEADER_BEATS = (71 + BYTES - 1) / BYTES;  // the most that mcnic_parser waits for
    localparam integer HANDLE_BITS = $clog2(GROUP_SLOTS);
    localparam integer SLOT_BITS = $clog2(GROUP_SLOTS > SOURCE_SLOTS ? GROUP_SLOTS : SOURCE_SLOTS);
    localparam integer BANK_BITS = SLOT_BITS > 9 ? SLOT_BITS + 6 : 15;  // 32 bytes a slot, and the stash
    localparam integer EVENTS = 27;

    mcnic_parameter_check #(
        .DATA_WIDTH(DATA_WIDTH), .GROUP_SLOTS(GROUP_SLOTS), .SOURCE_SLOTS(SOURCE_SLOTS), .MAC_SLOTS(MAC_SLOTS),
        .NARROWEST_USER_WIDTH(RX_USER_WIDTH < TX_USER_WIDTH ? RX_USER_WIDTH : TX_USER_WIDTH),
        .SPARE_ADDRESS_BITS(AXIL_ADDR_WIDTH - BANK_BITS - 2), .CLOCK_HZ(CLOCK_HZ)
    ) parameter_check ();

    // Registers. Each wire is named for its register and field.

    wire bus_request, bus_write, bus_done;
    wire [BANK_BITS+1:2] bus_address;
    wire [31:0] bus_wdata, bus_rdata;

    mcnic_axil_bridge #(.ADDRESS_BITS(BANK_BITS + 2)) bridge (
        .s_axil_awaddr(s_axil_awaddr[BANK_BITS+1:2]), .s_axil_araddr(s_axil_araddr[BANK_BITS+1:2]), .*
    );

    wire [31:0] scratch, owner, own_mac_low;
    wire [15:0] own_mac_high;
    wire control_enable, control_promiscuous, control_all_multicast, control_strict, control_drop_own_source;
    wire status_clearing, status_watchdog_open, status_tx_busy, irq_enable_rx_pending, irq_enable_watchdog_open;
    wire watchdog_timeout_strobe, watchdog_kick_strobe, watchdog_kick_close;
    wire [23:0] watchdog_timeout, watchdog_elapsed;

    wire [31:0] stage_address0, stage_address1, stage_address2, stage_address3, table_epoch;
    wire [15:0] stage_handle;
    wire [11:0] stage_info_vlan;
    wire [7:0] stage_info_tag;
    wire stage_info_ipv6, stage_info_exclude, table_write_strobe, table_write_clear_counters, table_write_valid;
    wire [16:0] table_write_slot;
    wire [1:0] table_write_table;

    wire [31:0] probe_group0, probe_group1, probe_group2, probe_group3;
    wire [31:0] probe_source0, probe_source1, probe_source2, probe_source3;
    wire [11:0] probe_info_vlan;
    wire probe_info_ipv6, probe_start_strobe, probe_result_busy;
    wire probe_result_group_found, probe_result_exclude, probe_result_source_listed, probe_result_overflow;
    wire [7:0] probe_result_tag;
    wire [HANDLE_BITS-1:0] probed_handle;

    wire rx_mailbox_status_valid, rx_mailbox_pop_strobe, tx_mailbox_length_strobe, tx_mailbox_data_strobe;
    wire [14:0] rx_mailbox_status_length;
    wire [11:0] tx_mailbox_length;
    wire [31:0] tx_mailbox_data;

    wire counters_request, mac_table_request, overflow_request, rx_mailbox_request;
    wire group_table_request, source_table_request, group_counters_request;
    wire counters_done, overflow_done, rx_mailbox_done, tables_done, group_counters_done;
    wire [31:0] counters_rdata, overflow_rdata, rx_mailbox_rdata, tables_rdata, group_counters_rdata;

    wire [17:0] verdict_outcome;
    wire count_rx_stall_cycles, count_rx_mailbox_frames, count_rx_mailbox_dropped_reports, count_rx_mailbox_dropped_queries;
    wire count_tx_frames, count_tx_mapped, count_tx_mailbox_frames, count_watchdog_expiries, count_group_counter_refusals;
    wire [EVENTS-1:0] counter_events;

    wire unused_register_bits = &{s_axil_awaddr, s_axil_araddr, s_axil_awprot, s_axil_arprot, scratch, owner, probe_group3};

    mcnic_regs #(.BANK_BITS(BANK_BITS)) registers (
        .block_next(BLOCK_NEXT), .bank_size(32'd1 << BANK_BITS), .data_width(DATA_WIDTH),
        .group_slots(GROUP_SLOTS), .source_slots(SOURCE_SLOTS), .mac_slots(MAC_SLOTS),
        .stash_slots(32'd2), .overflow_bits(32'd32768), .clock_hz(CLOCK_HZ),
        .features_ipv6(IPV6 != 0), .features_group_counters(COUNTERS != 0),
        .status_rx_pending(rx_mailbox_status_valid), .probe_handle(16'(probed_handle)),
        .mac_table_done(tables_done), .group_table_done(tables_done), .source_table_done(tables_done),
        .mac_table_rdata(tables_rdata), .group_table_rdata(tables_rdata), .source_table_rdata(tables_rdata),
        .*
    );

    mcnic_event_counters #(.COUNTERS(EVENTS)) event_counters (
        .clk, .rst, .events(counter_events),
        .request(counters_request), .address(bus_address[7:2]), .done(counters_done), .rdata(counters_rdata)
    );

    mcnic_watchdog #(.CLOCK_HZ(CLOCK_HZ)) watchdog (
        .clk, .rst, .tick(watchdog_tick), .timeout(watchdog_timeout),
        .restart(watchdog_kick_strobe || watchdog_timeout_strobe), .close(watchdog_kick_strobe && watchdog_kick_close),
        .elapsed(watchdog_elapsed), .open(status_watchdog_open), .expires(count_watchdog_expiries)
    );

    always @(posedge clk) begin
        irq <= !rst && (irq_enable_rx_pending && rx_mailbox_status_valid || irq_enable_watchdog_open && status_watchdog_open);
    end

    // Tables

    wire [15:0] clear_index;
    wire [16:0] slot;
    wire group_write, source_write, mac_write, counters_clear, group_read, source_read, mac_read;
    wire [166:0] write_entry, lookup_read_entry;
    wire [48:0] mac_read_entry;

    mcnic_table_access #(.BANK_BITS(BANK_BITS), .CLEAR_BITS(SLOT_BITS > 10 ? SLOT_BITS : 10)) table_access (
        .staged({stage_handle, stage_info_tag, stage_info_exclude, stage_info_ipv6, stage_info_vlan,
                 stage_address3, stage_address2, stage_address1, stage_address0}),
        .window_address(bus_address[BANK_BITS-1:2]), .done(tables_done), .rdata(tables_rdata),
        .clearing(status_clearing), .*
    );

    // Receive: parse, look up, decide, and let the frame go.

    wire frame_valid, frame_has_macs, frame_ip_multicast, frame_ipv6, frame_control, frame_query;
    wire [47:0] frame_destination_mac, frame_source_mac;
    wire [11:0] frame_vlan;
    wire [127:0] frame_group, frame_source;

    mcnic_parser #(.DATA_WIDTH(DATA_WIDTH)) rx_parser (
        .clk, .rst,
        .beat_valid(s_axis_rx_tvalid && s_axis_rx_tready),
        .beat_data(s_axis_rx_tdata), .beat_keep(s_axis_rx_tkeep), .beat_last(s_axis_rx_tlast),
        .valid(frame_valid), .has_macs(frame_has_macs), .destination_mac(frame_destination_mac),
        .source_mac(frame_source_mac), .ip_multicast(frame_ip_multicast), .ipv6(frame_ipv6), .vlan(frame_vlan),
        .group(frame_group), .source(frame_source), .control(frame_control), .query(frame_query)
    );

    wire key_ipv6, group_found, group_exclude, source_listed, early_overflow_hit, overflow_hit, mac_table_hit;
    wire [11:0] key_vlan;
    wire [119:0] key_group;
    wire [127:0] key_source;
    wire [31:0] group_fold;
    wire [7:0] group_tag;
    wire [HANDLE_BITS-1:0] group_handle;

    mcnic_probe #(.KEY_BITS(1 + 12 + 120 + 128), .ANSWER_BITS(4 + 8 + HANDLE_BITS)) probe (
        .clk, .rst, .frame_valid, .start(probe_start_strobe), .busy(probe_result_busy),
        .frame_key({frame_ipv6, frame_vlan, frame_group[119:0], frame_source}),
        .key({probe_info_ipv6, probe_info_vlan, probe_group3[23:0], probe_group2, probe_group1, probe_group0,
              probe_source3, probe_source2, probe_source1, probe_source0}),
        .lookup_key({key_ipv6, key_vlan, key_group, key_source}),
        .lookup_answer({group_found, group_exclude, source_listed, overflow_hit, group_tag, group_handle}),
        .answer({probe_result_group_found, probe_result_exclude, probe_result_source_listed, probe_result_overflow,
                 probe_result_tag, probed_handle})
    );

    mcnic_lookup #(.GROUP_SLOTS(GROUP_SLOTS), .SOURCE_SLOTS(SOURCE_SLOTS), .IPV6(IPV6)) lookup (
        .clearing(status_clearing), .read_entry(lookup_read_entry), .*
    );

    mcnic_overflow_bitmap overflow_bitmap (
        .clk, .rst, .fold(group_fold), .hit(early_overflow_hit), .clearing(status_clearing), .clear_index(clear_index[9:0]),
        .request(overflow_request), .write(bus_write), .address(bus_address[11:2]), .wdata(bus_wdata),
        .done(overflow_done), .rdata(overflow_rdata)
    );
    mcnic_delay #(.WIDTH(1), .CLOCKS(2)) overflow_delay (.clk, .clear(1'b0), .early(early_overflow_hit), .late(overflow_hit));

    mcnic_mac_table #(.SLOTS(MAC_SLOTS)) mac_table (
        .clk, .mac(frame_destination_mac), .hit(mac_table_hit), .clearing(status_clearing), .clear_index(clear_index[6:0]),
        .slot, .write(mac_write), .write_entry({write_entry[166], write_entry[47:0]}),
        .read(mac_read), .read_entry(mac_read_entry)
    );

    wire verdict_valid, verdict_pass, verdict_for_group, verdict_for_mailbox, verdict_query;

    mcnic_verdict #(.IPV6(IPV6)) verdict (.own_mac({own_mac_high, own_mac_low}), .*);

    wire passed_for_group, passed_for_mailbox, passed_query;
    wire [HANDLE_BITS-1:0] passed_handle;
    wire [7:0] passed_tag;

    mcnic_frame_gate #(
        .BEAT_BITS(RX_USER_WIDTH + BYTES + DATA_WIDTH), .NOTE_BITS(3 + HANDLE_BITS + 8), .VERDICT_CLOCKS(HEADER_BEATS + 9)
    ) rx_gate (
        .clk, .rst,
        .in_beat({s_axis_rx_tuser, s_axis_rx_tkeep, s_axis_rx_tdata}),
        .in_last(s_axis_rx_tlast), .in_valid(s_axis_rx_tvalid), .in_ready(s_axis_rx_tready),
        .verdict_valid, .verdict_pass,
        .verdict_note({verdict_for_group, verdict_for_mailbox, verdict_query, group_handle, group_tag}),
        .out_beat({m_axis_rx_tuser, m_axis_rx_tkeep, m_axis_rx_tdata}),
        .out_note({passed_for_group, passed_for_mailbox, passed_query, passed_handle, passed_tag}),
        .out_last(m_axis_rx_tlast), .out_valid(m_axis_rx_tvalid), .out_ready(m_axis_rx_tready)
    );

    assign m_axis_rx_tdest = passed_for_group ? passed_tag : 8'd0;
    assign count_rx_stall_cycles = s_axis_rx_tvalid && !s_axis_rx_tready;

    // What watches the passed frames.

    wire beat_passes = m_axis_rx_tvalid && m_axis_rx_tready;
    wire [15:0] passed_length;

    mcnic_frame_length #(.BYTES(BYTES)) frame_length (
        .clk, .rst, .beat_valid(beat_passes), .beat_keep(m_axis_rx_tkeep), .beat_last(m_axis_rx_tlast), .length(passed_length)
    );

    mcnic_rx_mailbox #(.DATA_WIDTH(DATA_WIDTH)) rx_mailbox (
        .clk, .rst,
        .beat_valid(beat_passes && passed_for_mailbox), .beat_data(m_axis_rx_tdata), .beat_last(m_axis_rx_tlast),
        .beat_bad(m_axis_rx_tuser[0]), .beat_query(passed_query), .frame_length(passed_length[14:0]),
        .kept(count_rx_mailbox_frames),
        .dropped_report(count_rx_mailbox_dropped_reports), .dropped_query(count_rx_mailbox_dropped_queries),
        .oldest_valid(rx_mailbox_status_valid), .oldest_length(rx_mailbox_status_length), .pop(rx_mailbox_pop_strobe),
        .request(rx_mailbox_request), .address(bus_address[13:2]), .done(rx_mailbox_done), .rdata(rx_mailbox_rdata)
    );

    if (COUNTERS != 0) begin : with_group_counters
        mcnic_group_counters #(.HANDLE_BITS(HANDLE_BITS), .ADDRESS_BITS(BANK_BITS - 2)) group_counters (
            .clk, .rst,
            .count(beat_passes && m_axis_rx_tlast && passed_for_group), .count_handle(passed_handle), .count_length(passed_length),
            .clear(counters_clear || status_clearing),
            .clear_handle(status_clearing ? clear_index[HANDLE_BITS-1:0] : stage_handle[HANDLE_BITS-1:0]),
            .request(group_counters_request), .address(bus_address[BANK_BITS-1:2]),
            .done(group_counters_done), .rdata(group_counters_rdata), .refused(count_group_counter_refusals)
        );
    end else begin : without_group_counters
        wire unused_counts = &{passed_handle, passed_length, counters_clear};
        assign group_counters_done = group_counters_request;
        assign group_counters_rdata = 32'd0;
        assign count_group_counter_refusals = 1'b0;
    end

    // Transmit: merge the mailbox's frames with the NIC's, and map addresses.

    wire [DATA_WIDTH-1:0] mailbox_data, merged_data;
    wire [BYTES-1:0] mailbox_keep, merged_keep;
    wire [TX_USER_WIDTH-1:0] merged_user;
    wire mailbox_last, mailbox_valid, mailbox_ready, merged_last, merged_valid, merged_ready, sent_mapped;

    mcnic_tx_mailbox #(.DATA_WIDTH(DATA_WIDTH)) tx_mailbox (
        .clk, .rst,
        .length_strobe(tx_mailbox_length_strobe), .length(tx_mailbox_length),
        .word_strobe(tx_mailbox_data_strobe), .word(tx_mailbox_data), .busy(status_tx_busy),
        .out_data(mailbox_data), .out_keep(mailbox_keep), .out_last(mailbox_last),
        .out_valid(mailbox_valid), .out_ready(mailbox_ready)
    );

    mcnic_tx_arbiter #(.BEAT_BITS(TX_USER_WIDTH + BYTES + DATA_WIDTH)) tx_arbiter (
        .clk, .rst,
        .nic_beat({s_axis_tx_tuser, s_axis_tx_tkeep, s_axis_tx_tdata}),
        .nic_last(s_axis_tx_tlast), .nic_valid(s_axis_tx_tvalid), .nic_ready(s_axis_tx_tready),
        .mailbox_beat({{TX_USER_WIDTH{1'b0}}, mailbox_keep, mailbox_data}), .mailbox_last, .mailbox_valid, .mailbox_ready,
        .out_beat({merged_user, merged_keep, merged_data}), .out_last(merged_last),
        .out_valid(merged_valid), .out_ready(merged_ready)
    );

    mcnic_tx_mapper #(.DATA_WIDTH(DATA_WIDTH), .USER_WIDTH(TX_USER_WIDTH), .HEADER_BEATS(HEADER_BEATS)) tx_mapper (
        .clk, .rst,
        .in_data(merged_data), .in_keep(merged_keep), .in_user(merged_user), .in_last(merged_last),
        .in_valid(merged_valid), .in_ready(merged_ready),
        .out_data(m_axis_tx_tdata), .out_keep(m_axis_tx_tkeep), .out_user(m_axis_tx_tuser), .out_last(m_axis_tx_tlast),
        .out_valid(m_axis_tx_tvalid), .out_ready(m_axis_tx_tready), .out_mapped(sent_mapped)
    );

    assign count_tx_frames = m_axis_tx_tvalid && m_axis_tx_tready && m_axis_tx_tlast;
    assign count_tx_mapped = count_tx_frames && sent_mapped;
    assign count_tx_mailbox_frames = mailbox_valid && mailbox_ready && mailbox_last;

endmodule

`default_nettype wire
