.PHONY: test-qemu

test-qemu: ## Run mcnic under a real kernel in QEMU, with the simulated core as its PCI card
	@$(SETUP) $(SIM_NEEDS) qemu-system-x86
	kernel=$$(scripts/guest-kernel.sh) && MCNIC_GUEST_KERNEL=$$kernel $(GO_TEST) -v ./internal/qemutest
