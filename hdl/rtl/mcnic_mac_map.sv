// SPDX-License-Identifier: BSD-2-Clause
//
// Maps an IP group to its Ethernet address: 01:00:5E and 23 bits for IPv4
// (RFC 1112 §6.4), 33:33 and 32 bits for IPv6 (RFC 2464 §7).

`default_nettype none

module mcnic_mac_map (
    input  wire        ipv6,
    input  wire [31:0] group_low,
    output wire [47:0] mac
);

    assign mac = ipv6 ? {16'h3333, group_low} : {24'h01005E, 1'b0, group_low[22:0]};

endmodule

`default_nettype wire
