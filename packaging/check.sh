#!/usr/bin/env bash
# Unpacks the packages in dist/ and uses them as on a machine with no Verilator,
# no compiler and an empty cache. It installs nothing. "make test-package" runs it.
set -euo pipefail
dist=$(realpath "$(dirname "$0")/../dist")
work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$work"' EXIT
cd "$work"

die() { echo "test-package: $*" >&2; exit 1; }

# bare COMMAND... runs with iproute2 alone on its path.
bare() { env -i PATH="$work/path" HOME="$work/home" "$@"; }

# A capture of one frame, from 10.0.0.5 to 239.1.1.1.
one_frame() {
	local hex=a1b2c3d40002000400000000000000000000ffff00000001
	hex+=00000000000000000000002200000022
	hex+=01005e0101010200000000050800
	hex+=4500001400000000011100000a000005ef010101
	printf '%b' "$(sed 's/../\\x&/g' <<<"$hex")"
}

try_prefix() {
	local file
	for file in include/mcnic_regs.h share/man/man1/mcnic-run.1.gz share/bash-completion/completions/mcnic \
		share/mcnic/hdl/rtl/mcnic_core.sv share/doc/mcnic/licenses/github.com/spf13/cobra/LICENSE.txt; do
		[ -s "$1/$file" ] || die "$1 lacks $file"
	done
	for file in "$1/bin/mcnic" "$1"/lib/mcnic/sim-*; do
		! ldd "$file" >/dev/null 2>&1 || die "$file is not static"
	done
	bare "$1/bin/mcnic" version
	bare "$1/bin/mcnic" demo
	[[ $(one_frame | bare "$1/bin/mcnic" replay - --join 239.1.1.1 --json) = *'"frames_out": 1,'* ]] ||
		die "$1: replay did not pass a joined frame"
	[[ $(one_frame | bare "$1/bin/mcnic" replay - --width 8 2>&1) = *'apt-get install verilator'* ]] ||
		die "$1: a width that is not prebuilt does not say what to install"
	[ -z "$(ls -A home)" ] || die "$1: something was built"
}

# serve SOCKET COMMAND... starts a server, and waits until it is ready.
serve() {
	local tries
	"${@:2}" >"$1.log" 2>&1 &
	started=("$!" "${started[@]}")
	for ((tries = 0; tries < 600; tries++)); do
		[ ! -S "$1" ] || return 0
		sleep 0.1
	done
	die "$1 did not appear: $(cat "$1.log")"
}

# The other architecture's tarball has no simulator, so its daemon and commands
# run under QEMU's user mode and drive this one's.
try_foreign() {
	local mcnic=("qemu-$1" foreign/bin/mcnic)
	local -x MCNIC_CONTROL=$work/control
	"${mcnic[@]}" version
	serve card tarball/bin/mcnic sim --socket card
	serve control "${mcnic[@]}" run --device sim:card --mac 02:00:00:00:00:01 --addr 10.0.0.2/24
	"${mcnic[@]}" join 239.2.0.0/22 10.0.0.5@232.1.1.1 2001:db8::5@ff3e::8000:1
	"${mcnic[@]}" doctor
	tarball/bin/mcnic cam verify
	[[ $("${mcnic[@]}" cam lookup 10.0.0.5@232.1.1.1) = *pass_group* ]] || die "under qemu-$1 a joined feed does not pass"
}

# systemd-analyze reports most faults without failing, and wants the program in place.
verify_unit() {
	local complaints
	sed "s|=/usr/bin/mcnic|=$work/deb/usr/bin/mcnic|" deb/usr/lib/systemd/system/mcnic@.service >mcnic@.service
	complaints=$(systemd-analyze verify --man=no ./mcnic@eth1.service 2>&1) && [[ $complaints != *mcnic* ]] ||
		die "systemd-analyze: $complaints"
}

native=$(dpkg --print-architecture) foreign=arm64 emulated=aarch64
[ "$native" = amd64 ] || foreign=amd64 emulated=x86_64

mkdir path home tarball foreign
ln -s "$(command -v ip)" "$(command -v bridge)" path
(cd "$dist" && sha256sum --check --quiet SHA256SUMS)
dpkg-deb --extract "$dist"/mcnic_*.deb deb
tar -C tarball --strip-components=1 -xf "$dist"/mcnic_*_linux_"$native".tar.gz
tar -C foreign --strip-components=1 -xf "$dist"/mcnic_*_linux_"$foreign".tar.gz
try_prefix deb/usr
try_prefix tarball
try_foreign "$emulated"
verify_unit
echo "test-package: passed"
