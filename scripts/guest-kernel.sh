#!/usr/bin/env bash
# Prints the folder that holds the QEMU test's amd64 kernel: vmlinuz, uio.ko and
# uio_pci_generic.ko. The first run unpacks them from the distribution's
# packages into the user's cache. The machine's own kernel is left alone.
set -euo pipefail

dir=${XDG_CACHE_HOME:-$HOME/.cache}/mcnic/tools/guest-kernel

die() {
	echo "guest-kernel: $*; or put an amd64 vmlinuz with its uio.ko and uio_pci_generic.ko in $dir" >&2
	exit 1
}

# Package lists of our own are fresh, and need no root.
with_lists() {
	"$1" -q -o Dir::State::Lists="$PWD/lists" -o Dir::Cache="$PWD/cache" -o Acquire::Languages=none \
		-o APT::Architecture=amd64 -o APT::Architectures=amd64 -o APT::Sandbox::User="$(id -un)" "${@:2}"
}

# Ubuntu has no cloud-amd64 flavour; its generic kernel is the one with the modules.
find_release() {
	local flavour
	for flavour in cloud-amd64 generic; do
		with_lists apt-cache depends "linux-image-$flavour" 2>/dev/null |
			sed -n 's/^ *Depends: linux-image-\([0-9].*\)/\1/p' | grep . && return
	done
}

unpack() {
	local release part module file
	mkdir -p lists/partial cache root kernel
	with_lists apt-get update || true # one unreachable repository need not matter
	release=$(LC_ALL=C find_release) || die "apt offers no kernel; check its sources"
	# Distributions divide a kernel among these in different ways.
	for part in image binary modules modules-extra; do
		with_lists apt-cache show "linux-$part-$release" 2>/dev/null | grep ^Filename: >/dev/null || continue
		with_lists apt-get download "linux-$part-$release" || die "cannot download linux-$part-$release; try again"
		dpkg-deb --extract "linux-$part-$release"_*.deb root
	done
	for module in vmlinuz uio.ko uio_pci_generic.ko; do
		file=$(find root -type f -name "$module*" -print -quit)
		case $file in
		'') die "Linux $release has no $module; use another distribution" ;;
		*.xz) "$setup" xz-utils; xz -dc "$file" ;;
		*.zst) "$setup" zstd; zstd -dc "$file" ;;
		*) cat "$file" ;;
		esac >"kernel/$module"
	done
}

if [ ! -e "$dir/vmlinuz" ]; then
	command -v apt-get >/dev/null || die "there is no apt here; use Debian or Ubuntu"
	echo "guest-kernel: will download a kernel with apt, and unpack it in $dir" >&2
	setup=$(realpath "$(dirname "$0")/setup.sh")
	mkdir -p "$(dirname "$dir")"
	work=$(mktemp -d "$dir.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	(cd "$work"; unpack) >&2
	mv --no-target-directory "$work/kernel" "$dir" || [ -e "$dir/vmlinuz" ] # another run may have won
fi
echo "$dir"
