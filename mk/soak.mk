# The daemon's tests at full length, which is more than CI has time for.

.PHONY: stress soak

SOAK_TIME := 10m

stress: ## Kill the daemon 200 times, and churn 8,192 groups 20 times, under live traffic
	@$(SETUP) $(SIM_NEEDS)
	$(GO_TEST) -v -run 'TestAKilledDaemon|TestChurnUnderLiveTraffic' ./internal/e2e -kills 200 -rounds 20

soak: ## Churn the daemon for ten minutes, and check its memory and descriptors
	@$(SETUP) $(SIM_NEEDS)
	$(GO_TEST) -timeout 0 -v -run TestChurnLeaksNothing ./internal/e2e -soak $(SOAK_TIME)
