// SPDX-License-Identifier: BSD-2-Clause
//
// A reset in the first clock, which is all that a design may count on: its
// registers and RAMs start with any value.

`default_nettype none

module reset_source #(
    parameter integer AGAIN = 1  // 1 lets the reset return in any clock
) (
    input  wire clk,
    output wire rst
);

    (* anyseq *) wire again;
    reg first_reg = 1'b1;

    always @(posedge clk) first_reg <= 1'b0;

    assign rst = first_reg || AGAIN != 0 && again;

endmodule

`default_nettype wire
