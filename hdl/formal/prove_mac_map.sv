// SPDX-License-Identifier: BSD-2-Clause
//
// Both address mappings, for every group, against the arithmetic of
// RFC 1112 §6.4 and RFC 2464 §7.

`default_nettype none

module prove_mac_map (
    input wire        ipv6,
    input wire [31:0] group_low
);

    wire [47:0] mac;
    mcnic_mac_map dut (.ipv6, .group_low, .mac);

    always @* begin
        ipv4_mapping : assert (ipv6 || mac == 48'h0100_5E00_0000 + group_low % 48'h80_0000);
        ipv6_mapping : assert (!ipv6 || mac == 48'h3333_0000_0000 + group_low);

        highest_ipv4 : cover (mac == 48'h0100_5E7F_FFFF);
        highest_ipv6 : cover (mac == 48'h3333_FFFF_FFFF);
    end

endmodule

`default_nettype wire
