#!/usr/bin/env bash
# Unpacks the packages in dist/ and uses them as on a machine with no Verilator,
# no compiler and an empty cache. It installs nothing. "make test-package" runs it.
set -euo pipefail
dist=$(realpath "$(dirname "$0")/../dist")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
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

# systemd-analyze reports most faults without failing, and wants the program in place.
verify_unit() {
	local complaints
	sed "s|=/usr/bin/mcnic|=$work/deb/usr/bin/mcnic|" deb/usr/lib/systemd/system/mcnic@.service >mcnic@.service
	complaints=$(systemd-analyze verify --man=no ./mcnic@eth1.service 2>&1) && [[ $complaints != *mcnic* ]] ||
		die "systemd-analyze: $complaints"
}

mkdir path home tarball
ln -s "$(command -v ip)" "$(command -v bridge)" path
(cd "$dist" && sha256sum --check --quiet SHA256SUMS)
dpkg-deb --extract "$dist"/mcnic_*.deb deb
tar -C tarball --strip-components=1 -xf "$dist"/mcnic_*_linux_"$(dpkg --print-architecture)".tar.gz
try_prefix deb/usr
try_prefix tarball
verify_unit
echo "test-package: passed"
