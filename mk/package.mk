# The version comes from git, unless given: make package VERSION=1.2.0
VERSION :=
# Who answers for the .deb. By default that is nobody beyond this machine.
export MAINTAINER ?= Local build <root@localhost>
NFPM_VERSION := v2.48.0
NFPM := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mcnic/tools/nfpm-$(NFPM_VERSION)/nfpm

.PHONY: package test-package

package: $(NFPM) ## Build the .deb and the tarballs in dist/
	@$(SETUP) $(SIM_NEEDS)
	NFPM='$(NFPM)' packaging/build.sh '$(VERSION)'

test-package: package ## Unpack the packages, and try them with no compiler in reach
	@$(SETUP) systemd qemu-user
	packaging/check.sh

$(NFPM):
	@$(SETUP) go
	@echo "setup: will build nfpm $(NFPM_VERSION) in $(@D)" >&2
	GOBIN='$(@D)' go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
