# shellcheck shell=bash
# The proofs, for prove.sh: proof NAME METHOD SETTING=VALUE...
#
# METHOD is induction (yosys-smtbmc), pdr or bdd (ABC), which hold for ever, or
# bmc (ABC), which holds for `depth` clocks.
#
#   top          the wrapper is prove_TOP.sv; NAME unless given
#   depth        clocks, for induction and bmc
#   cover_depth  clocks within which each cover must be reached; `depth` unless given
#   set          the wrapper's parameters
#   free         instances (c:) and wires (w:) that are cut out, and may give any value in any clock
#   fifo=model   puts model_fifo in the place of mcnic_fifo
#   start=zero   starts registers and RAMs at 0 rather than at any value

tables='c:lookup c:mac_table c:overflow_bitmap c:probe'

proof mac_map induction depth=1
proof streams induction depth=3 cover_depth=8 \
	free="$tables c:bridge c:registers c:verdict c:rx_parser c:parser c:tx_mailbox c:beats c:verdicts"
proof registers pdr cover_depth=24 \
	free="c:lookup c:mac_table c:probe c:rx_gate c:rx_parser c:tx_mapper c:*_counters w:bus_rdata"
proof group_read bdd cover_depth=270 top=slow_read set="GROUPS=1 ANSWER_CLOCKS=280"
proof event_read bdd cover_depth=44 top=slow_read set="GROUPS=0 ANSWER_CLOCKS=280"
proof fifo bdd cover_depth=12
proof gate pdr cover_depth=12 fifo=model
proof parser pdr cover_depth=16
proof arbiter pdr cover_depth=8
proof receive bmc depth=18 free="$tables c:registers c:table_access c:rx_mailbox c:*group_counters c:tx_mapper"
proof tx_mapper_512 bmc depth=11 top=tx_mapper set="DATA_WIDTH=512 BEATS=2 CLOCKS=10"
proof tx_mapper_64 bmc depth=25 top=tx_mapper set="DATA_WIDTH=64 BEATS=9 CLOCKS=24"
proof table_ram bdd cover_depth=10 start=zero
proof move bmc depth=32 start=zero
proof millisecond bmc depth=40
proof group_carry bmc depth=80 top=carry set="GROUPS=1"
proof event_carry bmc depth=204 top=carry set="GROUPS=0" free="w:first_sweep_reg"
