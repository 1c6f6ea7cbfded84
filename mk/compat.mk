.PHONY: record

record: ## Add what is new to the records of compatibility; a break still fails
	@$(SETUP) go
	MCNIC_RECORD=1 $(GO_TEST) ./internal/compat
	MCNIC_RECORD=1 $(GO_TEST) -run TestPromised ./cmd/mcnic
