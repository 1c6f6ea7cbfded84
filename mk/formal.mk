# Narrow a run with, for example: make formal PROOFS='gate move'
PROOFS :=
FORMAL_NEEDS := yosys z3

.PHONY: formal

formal: ## Run the proofs of the RTL
	@$(SETUP) $(FORMAL_NEEDS)
	hdl/formal/prove.sh $(PROOFS)
