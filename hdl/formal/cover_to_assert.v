// SPDX-License-Identifier: BSD-2-Clause
//
// A Yosys techmap. ABC knows no covers, so each becomes an assertion that fails
// when the cover is reached.

module \$cover (
    input wire A,
    input wire EN
);
    \$assert _TECHMAP_REPLACE_ (.A(!A), .EN(EN));
endmodule
