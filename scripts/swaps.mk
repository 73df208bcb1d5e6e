# The parameter study with swaps, which docs/reproduction.md reports. It takes the variables of figures.mk.

SWAP_FLAGS := --instances $(or $(INSTANCES),2000) --set grid.swaps=100 $(FLAGS)
SWAP_MAP := --set grid.alpha.num=11 --set grid.beta.num=19
SWAP_MEANS := --set grid.centers=mean --set grid.alpha=2 --set 'grid.beta=[1, 2, 4, 6]'

.PHONY: figure-swaps docs-swaps-figure

figure-swaps: $(VENV)/.installed ## the parameter study with swaps (a few minutes)
	for name in $(DATASETS); do \
		$(LLOYDSCTL) grid $$name $(SWAP_FLAGS) $(SWAP_MAP) --out $(RESULTS)/$${name}_swaps && \
		$(LLOYDSCTL) grid $$name $(SWAP_FLAGS) $(SWAP_MEANS) --out $(RESULTS)/$${name}_swaps_means || exit; \
	done
	$(LLOYDSCTL) plot $(DATASETS:%=$(RESULTS)/%_swaps) --only parameter-study --out $(RESULTS)/figures/swaps

# Each data set's study without swaps stands to the left of its study with them.
docs-figures: docs-swaps-figure
docs-swaps-figure: $(VENV)/.installed
	$(LLOYDSCTL) plot $(foreach name,mnist cifar10 cnae9 gaussian_grid,results/reference/$(name) results/reference/$(name)_swaps) \
		--only parameter-study --out $(RESULTS)/figures/swaps
	cp $(RESULTS)/figures/swaps/parameter-study.png docs/images/swap-study.png
