# Narrow a run with, for example: make mutate MUTANTS='parser fifo/overwrites'
MUTANTS :=

.PHONY: mutate

mutate: ## Plant faults in the RTL, and fail unless a test or a proof catches each
	@$(SETUP) $(SIM_NEEDS) $(FORMAL_NEEDS)
	go run ./internal/mutate $(MUTANTS)
