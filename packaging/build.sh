#!/usr/bin/env bash
# Writes dist/: a .deb for this machine's architecture, a tarball for each
# architecture, and their checksums. "make package" runs it.
#
#   NFPM=PROGRAM MAINTAINER='NAME <ADDRESS>' build.sh [VERSION]
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")/.."
umask 022

root=$PWD
work=$root/build/package
host=$(go env GOHOSTARCH)
arches=(amd64 arm64)
release=${1:+v${1#v}}
export CGO_ENABLED=0 GOOS=linux GOAMD64=v1
unset MCNIC_HDL MCNIC_CONTROL

die() { echo "package: $*" >&2; exit 1; }

# put FOLDER FILE... copies files, with one mode whatever the checkout has.
put() { install -D -m 644 -t "$@"; }

compile() {
	GOARCH=$1 go build -trimpath -buildvcs="$in_git" -ldflags "-s -X main.release=$release" -o "$work/$1/bin/mcnic" ./cmd/mcnic
}

add_manual() {
	mkdir -p "$1/man/man1"
	go run -trimpath -tags manual ./cmd/mcnic manual "$1/man/man1" "$version"
	gzip -9n "$1"/man/man1/*.1
	put "$1/doc/mcnic" LICENSE README.md packaging/example.conf
	put "$1/doc/mcnic/docs" docs/*
}

add_completions() {
	local shell file
	for file in bash-completion/completions/mcnic zsh/vendor-completions/_mcnic fish/vendor_completions.d/mcnic.fish; do
		shell=${file%%[-/]*}
		mkdir -p "$(dirname "$1/$file")"
		"$work/$host/bin/mcnic" completion "$shell" >"$1/$file"
	done
}

# add_go_licences FOLDER PROGRAM covers Go and each module that is in the program.
add_go_licences() {
	local module dir files
	for module in $(go version -m "$2" | awk '$1 == "dep" { print $2 }'); do
		dir=$(go list -m -f '{{.Dir}}' "$module")
		files=("$dir"/{LICEN[CS]E,COPYING,NOTICE,PATENTS}*)
		((${#files[@]})) || die "the module $module has no licence file, so it cannot be shipped"
		put "$1/$module" "${files[@]}"
	done
	# Debian's Go keeps its licence elsewhere; that of x/sys is the same text.
	put "$1/go" "$1/golang.org/x/sys/LICENSE"
}

# The simulator is static, so it holds parts of these.
add_simulator() {
	local package notice
	go run ./sim/verilator/internal/prebuild "$1/lib/mcnic" >/dev/null
	for package in verilator libc6 libstdc++6 zlib1g; do
		notice=/usr/share/doc/$package/copyright
		[ -e "$notice" ] || die "$notice is missing; build on Debian or Ubuntu, with the package $package"
		put "$1/share/doc/mcnic/licenses/$package" "$notice"
		dpkg-query -W -f '${source:Package} ${source:Version}\n' "$package:$host" >"$1/share/doc/mcnic/licenses/$package/source"
	done
	put "$1/share/doc/mcnic/licenses/common" /usr/share/common-licenses/{Artistic,GPL-3,LGPL-2.1,LGPL-3}
}

add_common() {
	add_manual "$1/share"
	add_completions "$1/share"
	put "$1/share/mcnic/hdl/rtl" hdl/rtl/*.sv
	put "$1/share/mcnic/hdl/corundum" hdl/corundum/*.sv
	put "$1/include" regmap/mcnic_regs.h
	put "$1/lib/systemd/system" packaging/mcnic@.service
	install -D -m 644 packaging/sysusers.conf "$1/lib/sysusers.d/mcnic.conf"
}

write_deb() {
	mkdir "$work/deb"
	cp -R "$work/$host" "$work/deb/usr"
	mv "$work/deb/usr/share/doc/mcnic/"{LICENSE,copyright}
	(cd "$work/deb" && DEB_ARCH=$host DEB_VERSION=$label "${NFPM:?}" package \
		--config "$root/packaging/nfpm.yaml" --target "$work/dist/mcnic_${label}_$host.deb" >/dev/null)
}

# A tarball is laid out for /usr/local.
write_tarball() {
	local name=mcnic_${label}_linux_$1
	cp -R "$work/$1" "$work/$name"
	sed -i 's|/usr/bin/mcnic|/usr/local/bin/mcnic|' "$work/$name/lib/systemd/system/mcnic@.service"
	mv "$work/$name/share/zsh/"{vendor-completions,site-functions}
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -c "$name" |
		gzip -n >"$work/dist/$name.tar.gz"
}

[[ $release =~ ^(v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.]+)?)?$ ]] || die "VERSION=$1: write it as 1.2.0 or 1.2.0-rc.1"
[[ " ${arches[*]} " = *" $host "* ]] || die "this machine is $host; build on one of: ${arches[*]}"
contact='^[^<>]+ <[^<>@ ]+@[^<> ]+>$'
[[ ${MAINTAINER:-} =~ $contact ]] || die "MAINTAINER=${MAINTAINER:-}: write it as 'NAME <ADDRESS>', with an e-mail address"
# Go reads the version from git, even where the user's GOFLAGS turn that off.
# Sources that were unpacked inside another checkout take nothing from it.
in_git=false changed=$(date +%s)
if [ -e .git ] && git rev-parse HEAD >/dev/null 2>&1; then
	in_git=true changed=$(git log -1 --format=%ct)
fi
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$changed}

export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

rm -rf "$work"
mkdir -p "$work/dist"
for arch in "${arches[@]}"; do compile "$arch"; done
version=$("$work/$host/bin/mcnic" version | awk '$1 == "mcnic" { print $2 }')
[[ $version != *-unknown ]] || echo "package: git gives no version here, so it is $version; name one with VERSION=1.2.0" >&2
# To dpkg a tilde marks what comes before a release, and a hyphen a revision.
label=$(sed 's/^v//; s/-/~/; s/-/./g' <<<"$version")

add_common "$work/common"
add_simulator "$work/$host"
for arch in "${arches[@]}"; do
	cp -R "$work/common/." "$work/$arch"
	add_go_licences "$work/$arch/share/doc/mcnic/licenses" "$work/$arch/bin/mcnic"
	write_tarball "$arch"
done
write_deb
(cd "$work/dist" && sha256sum mcnic_* >SHA256SUMS)

mkdir -p dist
rm -f dist/mcnic_*.deb dist/mcnic_*.tar.gz
mv "$work"/dist/* dist/
ls -1 dist/mcnic_*
