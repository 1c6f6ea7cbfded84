# build.sh sets the variables, and runs nfpm in the folder that holds usr/.
name: mcnic
arch: ${DEB_ARCH}
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${MAINTAINER}
description: |-
  IP multicast for open FPGA NICs
  The daemon and the commands for a filter core that is exact on VLAN, group
  and source, with an IGMP and MLD host. It holds the core's RTL and a
  simulator of it, so it can be tried without a card.
depends: [passwd]
recommends: [iproute2]
suggests: [verilator, g++, zlib1g-dev]
contents:
  - {src: usr, dst: /usr, type: tree}
  - {dst: /etc/mcnic, type: dir, file_info: {mode: 0755}}
scripts:
  postinstall: ../../../packaging/postinst
  preremove: ../../../packaging/prerm
deb:
  compression: gzip
