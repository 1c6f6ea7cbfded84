// SPDX-License-Identifier: BSD-2-Clause
//
// Stops elaboration on a parameter that mcnic_core cannot honour, with a message
// that names the mistake. Icarus has no $error here, and Verilator acts on it
// too late, so those two get a condition that is not constant.

`default_nettype none

`ifdef YOSYS
`define MCNIC_REFUSE(mistake) $error(`"mistake`");
`else
`define MCNIC_REFUSE(mistake) wire mistake; if (mistake) begin : stop end
`endif

module mcnic_parameter_check #(
    parameter integer DATA_WIDTH = 64,
    parameter integer GROUP_SLOTS = 4096,
    parameter integer SOURCE_SLOTS = 4096,
    parameter integer MAC_SLOTS = 32,
    parameter integer NARROWEST_USER_WIDTH = 1,
    parameter integer SPARE_ADDRESS_BITS = 0,
    parameter integer CLOCK_HZ = 0
) ();

    function automatic is_power_of_two_in(input integer value, input integer least, input integer most);
        is_power_of_two_in = value >= least && value <= most && (value & value - 1) == 0;
    endfunction

    if (!is_power_of_two_in(DATA_WIDTH, 8, 512)) begin : data_width
        `MCNIC_REFUSE(DATA_WIDTH_must_be_a_power_of_two_from_8_to_512)
    end
    if (!is_power_of_two_in(GROUP_SLOTS, 8, 65536)) begin : group_slots
        `MCNIC_REFUSE(GROUP_SLOTS_must_be_a_power_of_two_from_8_to_65536)
    end
    if (!is_power_of_two_in(SOURCE_SLOTS, 8, 65536)) begin : source_slots
        `MCNIC_REFUSE(SOURCE_SLOTS_must_be_a_power_of_two_from_8_to_65536)
    end
    if (MAC_SLOTS < 1 || MAC_SLOTS > 128) begin : mac_slots
        `MCNIC_REFUSE(MAC_SLOTS_must_be_from_1_to_128)
    end
    if (NARROWEST_USER_WIDTH < 1) begin : user_width
        `MCNIC_REFUSE(RX_USER_WIDTH_and_TX_USER_WIDTH_must_be_at_least_1)
    end
    if (SPARE_ADDRESS_BITS < 0) begin : address_width
        `MCNIC_REFUSE(AXIL_ADDR_WIDTH_is_too_small_for_the_tables)
    end
    if (CLOCK_HZ != 0 && CLOCK_HZ < 2000) begin : clock_hz
        `MCNIC_REFUSE(CLOCK_HZ_must_be_0_or_at_least_2000)
    end

endmodule

`undef MCNIC_REFUSE

`default_nettype wire
