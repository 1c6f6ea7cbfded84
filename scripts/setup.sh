#!/usr/bin/env bash
# Installs what is missing of the things named, after saying what that is.
#
#   setup.sh NEED...   NEED is go, golangci-lint, or the name of a Debian package
#   setup.sh --path    prints the folders to put before $PATH
#
# Debian packages come from apt, through sudo if need be. Go and the linter go
# into the user's cache, and leave the machine's own alone.
set -euo pipefail

go_version=1.26.8
linter_version=v2.15.0

tools=${XDG_CACHE_HOME:-$HOME/.cache}/mcnic/tools
go_root=$tools/go$go_version
linter_dir=$tools/golangci-lint-$linter_version
go_minimum=$(sed -n 's/^go //p' "$(dirname "$0")/../go.mod")

say() { echo "setup: $*" >&2; }
die() { say "$@"; exit 1; }
have() { command -v "$1" >/dev/null; }

# Outside any module, so that an old Go does not trip over our go.mod.
plain_go() { (cd / && GOTOOLCHAIN=local GOFLAGS='' GO111MODULE=on go "$@"); }

go_is_recent() {
	local found
	have go && found=$(plain_go env GOVERSION | grep -oE '[0-9]+(\.[0-9]+)+' | head -n 1) &&
		printf '%s\n' "$go_minimum" "$found" | sort --version-sort --check=quiet
}

# A tool that the user installed in another way counts too.
package_present() {
	case $1 in
	iproute2) have ip && have bridge ;;
	zlib1g-dev) [ -e /usr/include/zlib.h ] ;;
	*) have "$1" || [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ] ;;
	esac
}

install_packages() {
	local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
	have apt-get || die "there is no apt here; install these in your system's way, and try again: $*"
	if [ "$(id -u)" != 0 ]; then
		have sudo || die "there is no sudo here; as root, run: apt-get update && apt-get install $*"
		apt=(sudo "${apt[@]}")
	fi
	# One unreachable repository fails the update, yet the install may not need it.
	"${apt[@]}" update >&2 || say "apt-get update failed; trying with the lists at hand"
	"${apt[@]}" install -y --no-install-recommends "$@" >&2 ||
		die "apt failed; as root, run: apt-get install $*"
}

# Every Go release is also a module. So even the old Go of Debian 12 or Ubuntu
# 22.04 can fetch it, through the user's proxy and against the checksum database.
install_go() {
	local module report unpacked staging
	module=golang.org/toolchain@v0.0.1-go$go_version.$(plain_go env GOHOSTOS)-$(plain_go env GOHOSTARCH)
	report=$(plain_go mod download -json "$module") ||
		die "cannot fetch Go; install Go $go_minimum or later, and try again. $report"
	unpacked=$(sed -n 's/^[[:space:]]*"Dir": "\(.*\)",$/\1/p' <<<"$report")
	mkdir -p "$tools"
	staging=$(mktemp -d "$go_root.XXXXXX")
	cp -R "${unpacked:?}/." "$staging"
	# A module holds neither execute bits nor nested go.mod files.
	chmod -R u+w "$staging"
	chmod -R +x "$staging/bin" "$staging/pkg/tool"
	find "$staging" -name _go.mod -exec sh -c 'mv "$1" "${1%_go.mod}go.mod"' sh {} \;
	rm -rf "$go_root"
	mv "$staging" "$go_root"
	hash -r
}

install_linter() {
	GOBIN=$linter_dir CGO_ENABLED=0 plain_go install \
		"github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$linter_version"
}

case ${1:-} in
--path) echo "$go_root/bin:$linter_dir"; exit ;;
'' | -*) say "usage: $0 NEED... | --path"; exit 2 ;;
esac

PATH=$go_root/bin:$PATH:/usr/sbin:/sbin
unset GOROOT
packages=() need_go=false need_linter=false
for need; do
	case $need in
	go) go_is_recent || need_go=true ;;
	golangci-lint) [ -x "$linter_dir/golangci-lint" ] || need_linter=true ;;
	*) package_present "$need" || packages+=("$need") ;;
	esac
done
if $need_go && ! have go; then
	packages+=(golang-go ca-certificates)
fi

((${#packages[@]} == 0)) || say "will install with apt: ${packages[*]}"
! $need_go || say "will install Go $go_version in $go_root"
! $need_linter || say "will build golangci-lint $linter_version in $linter_dir"

((${#packages[@]} == 0)) || install_packages "${packages[@]}"
! $need_go || go_is_recent || install_go
! $need_linter || install_linter
