# "make help" lists the targets. Each installs what it needs and is missing.

SHELL := bash
.DEFAULT_GOAL := build
.DELETE_ON_ERROR:

# $(SETUP) NEED... is the first line of a recipe that needs tools.
SETUP := scripts/setup.sh
SIM_NEEDS := go verilator g++ make zlib1g-dev iproute2
TEST_NEEDS := $(SIM_NEEDS) tcpdump tshark yosys iverilog

export PATH := $(shell $(SETUP) --path):$(PATH):/usr/sbin:/sbin
export CGO_ENABLED := 0
unexport GOROOT

# Narrow a run with, for example: make test PACKAGES=./driver TESTFLAGS='-run Move'
PACKAGES := ./...
TESTFLAGS :=
# Tests build mcnic and the RTL, whose changes Go's test cache would not see.
GO_TEST = go test -count=1 -timeout 20m $(TESTFLAGS)
CROSS_ARCHES := arm arm64 riscv64

.PHONY: help setup build demo test race lint generate cross clean

help: ## List the targets
	@grep -hE '^[a-zA-Z0-9_-]+:.*## ' $(MAKEFILE_LIST) | sort | awk -F ':.*## ' '{ printf "  %-14s %s\n", $$1, $$2 }'

setup: ## Install all that the demo, the tests and the linters need
	@$(SETUP) $(TEST_NEEDS) golangci-lint

build: ## Build bin/mcnic
	@$(SETUP) go
	go build -o bin/mcnic ./cmd/mcnic

demo: ## Build mcnic and run its main job on a private network
	@$(SETUP) $(SIM_NEEDS)
	@$(MAKE) --no-print-directory build
	bin/mcnic demo

test: ## Run the tests
	@$(SETUP) $(TEST_NEEDS)
	$(GO_TEST) $(PACKAGES)

race: ## Run the tests under the race detector
	@$(SETUP) $(TEST_NEEDS) gcc
	CGO_ENABLED=1 $(GO_TEST) -race $(PACKAGES)

lint: ## Check the Go code and the RTL
	@$(SETUP) go verilator golangci-lint
	golangci-lint run $(PACKAGES)
	verilator --lint-only -Wall --top-module mcnic_core hdl/rtl/*.sv
	verilator --lint-only -Wall --top-module mcnic_corundum -GPORT_COUNT=2 hdl/rtl/*.sv hdl/corundum/*.sv

generate: ## Write the generated files again
	@$(SETUP) go
	go generate ./...

cross: ## Build bin/linux-ARCH/mcnic for arm, arm64 and riscv64
	@$(SETUP) go
	for arch in $(CROSS_ARCHES); do GOOS=linux GOARCH=$$arch go build -o bin/linux-$$arch/mcnic ./cmd/mcnic || exit; done

clean: ## Remove what was built in this folder
	rm -rf bin build dist

include $(wildcard mk/*.mk)
