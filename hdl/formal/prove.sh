#!/usr/bin/env bash
# Runs the proofs that proofs.sh lists, or those named.
#
#   prove.sh [NAME...]
#
# $MCNIC_HDL names a folder whose rtl/ replaces ours, and $MCNIC_FORMAL_OUT one for
# logs and traces (build/formal). The exit status is 1 if a property fails or a
# cover is not reached, and 2 if there is no answer.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
rtl=$(realpath "${MCNIC_HDL:-$here/..}/rtl")
out=$(realpath -m "${MCNIC_FORMAL_OUT:-$here/../../build/formal}")

# For each process. A limit on CPU time, unlike one on wall time, holds on a busy machine.
ulimit -t 120

refuted() { echo "FAILED: $*"; exit 1; }
no_answer() { echo "NO ANSWER: $*"; exit 2; }

# Writes design.il: the wrapper and the RTL, flat.
elaborate() {
	local script="read_verilog -sv -defer rtl/*.sv; read_verilog -sv -formal -defer formal/*.sv" setting part
	if [ "$fifo" = model ]; then
		sed 's/^module model_fifo/module mcnic_fifo/' formal/model_fifo.sv >fifo.sv
		script+="; delete \$abstract\\mcnic_fifo; read_verilog -sv -formal -defer fifo.sv"
	fi
	script+="; hierarchy -check -top prove_$top"
	for setting in $set; do script+=" -chparam ${setting/=/ }"; done
	script+="; proc"
	for part in $free; do script+="; select -assert-any *mcnic_*/$part; cutpoint *mcnic_*/$part"; done
	script+="; hierarchy -top prove_$top; setattr -mod -unset keep_hierarchy; flatten; setattr -unset keep w:*; opt_clean; check -assert; memory_collect; memory_map"
	script+="; setundef -anyseq; opt_expr; wreduce -keepdc; opt_merge -keepdc; opt_clean; dffunmap"
	[ "$start" != zero ] || script+="; setundef -zero -init"
	script+="; select -assert-any t:\$assert; select -assert-any t:\$cover; write_rtlil design.il"
	run_yosys "$script"
}

run_yosys() { yosys -p "$1" >>yosys.log 2>&1 || no_answer "$(tail -n 1 yosys.log); see $PWD/yosys.log"; }

write_smt() { run_yosys "read_rtlil design.il; write_smt2 -wires design.smt2"; }

# run_smtbmc LOG ARGUMENT...
run_smtbmc() {
	local log=$1
	shift
	yosys-smtbmc -s z3 --unroll --noprogress "$@" design.smt2 >"$log" 2>&1 && return
	grep -q 'Status: FAILED' "$log" || no_answer "see $PWD/$log"
	return 1
}

failed_properties() { sed -nE 's/.*(Assert failed in [^ ]*:|Unreached cover statement at) //p' "$1" | sort -u | xargs; }

by_induction() {
	write_smt
	run_smtbmc base.log -t "$depth" --presat --dump-vcd trace.vcd || refuted "$(failed_properties base.log); see $PWD/trace.vcd"
	run_smtbmc step.log -t "$depth" -i --dump-vcd trace.vcd || no_answer "the induction step fails; see $PWD/trace.vcd"
	run_smtbmc covers.log -t "$cover_depth" -c || refuted "not reached: $(failed_properties covers.log)"
	echo "proved by $depth-step induction; $(grep -c 'Reached cover' covers.log) covers reached"
}

# run_abc NAME COMMANDS works on NAME.aig.
run_abc() { yosys-abc -s -c "read $1.aig; fold; strash; $2" >"$1.log" 2>&1 || no_answer "see $PWD/$1.log"; }

# by_abc COMMANDS SUCCESS_PATTERN RESULT
by_abc() {
	local aiger="aigmap; write_aiger -I -B -zinit -no-startoffset"
	run_yosys "read_rtlil design.il; techmap; setundef -anyseq; design -save gates
		chformal -cover -remove; $aiger -map asserts.aim asserts.aig; design -load gates
		chformal -assert -remove; techmap -map formal/cover_to_assert.v; $aiger covers.aig"

	run_abc asserts "scleanup; $1"
	if grep -q 'was asserted in frame' asserts.log; then
		# Again with every register kept, so that yosys-smtbmc can replay the trace and name the property.
		run_abc asserts "bmc3; write_cex -a trace.aiw"
		write_smt
		run_smtbmc trace.log --aig asserts.aim:trace.aiw --aig-noheader --dump-vcd trace.vcd || true
		refuted "$(failed_properties trace.log); see $PWD/trace.vcd"
	fi
	grep -q "$2" asserts.log || no_answer "see $PWD/asserts.log"

	run_abc covers "scleanup; bmc3 -g -a -F $cover_depth"
	local covers
	covers=$(grep -c '^ *cell [$]cover ' design.il)
	[ "$(grep -c 'was asserted in frame' covers.log)" = "$covers" ] || refuted "a cover is not reached; see $PWD/covers.log"
	echo "$3; $covers covers reached"
}

by_pdr() { by_abc pdr 'Property proved' "proved by PDR"; }

by_bdd() { by_abc reach 'proved unreachable' "proved by reaching every state"; }

by_bmc() {
	local simplify=''
	[ "$start" != zero ] || simplify="scorr; dc2;" # from a known start, many registers prove constant
	by_abc "$simplify bmc3 -g -F $depth" "No output asserted in $depth frames" "holds for $depth clocks"
}

# proof NAME METHOD [SETTING=VALUE...]; proofs.sh explains the settings.
proof() {
	local name=$1 method=$2 top=$1 depth='' cover_depth='' set='' free='' fifo=real start=any result=0
	local "${@:3}"
	: "${cover_depth:=$depth}"
	[ -z "$wanted" ] || [[ " $wanted " == *" $name "* ]] || return 0

	rm -rf "${out:?}/$name"
	mkdir -p "$out/$name"
	printf '%-16s' "$name"
	# Links keep spaces in a path away from Yosys's scripts.
	ln -s "$rtl" "$out/$name/rtl"
	ln -s "$here" "$out/$name/formal"
	(cd "$out/$name" && set -f && elaborate && "by_$method") || result=$?
	((result <= status)) || status=$result
}

for name; do
	grep -q "^proof $name " "$here/proofs.sh" || no_answer "there is no proof named $name; $here/proofs.sh lists them"
done
wanted=$* status=0
# shellcheck source=proofs.sh
. "$here/proofs.sh"
exit "$status"
