# Narrow a run with, for example: make bench ROWS='join replay'
ROWS :=

.PHONY: bench

bench: ## Measure the host and the simulator; a whole run rewrites docs/performance.md and its plot
	@$(SETUP) $(SIM_NEEDS)
	@go run ./internal/bench $(ROWS)
