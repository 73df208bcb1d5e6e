# The paper's figures, and the bundled study.
#
#   INSTANCES=200            in place of each config's own sample sizes, which are the paper's
#   DATASETS="mnist cnae9"   names of files in configs/
#   FLAGS="--jobs 4"         for every run
#   RESULTS=results          where runs and figures go

HAS_VISION := $(wildcard $(VENV)/lib/python*/site-packages/torchvision)
DATASETS ?= mnist $(if $(HAS_VISION),cifar10) cnae9 gaussian_grid
RESULTS ?= results
RUN_FLAGS := $(if $(INSTANCES),--instances $(INSTANCES)) $(FLAGS)

FIGURES := parameter-study alpha-curves interval-growth breakpoints transfer
COMMAND_parameter-study := grid
COMMAND_alpha-curves := tune
COMMAND_interval-growth := intervals
COMMAND_breakpoints := tune
COMMAND_transfer := tune
FILES_grid := grid
FILES_tune := tune breakpoints learning-curve
FILES_intervals := intervals

.PHONY: figures $(FIGURES:%=figure-%) figure-interval-growth-k figure-heavy-tails docs-study-figures cifar-hint FORCE

figures: $(FIGURES:%=figure-%) figure-interval-growth-k ## the paper's figures, at its full scale (hours) unless INSTANCES= is given
figure-parameter-study: ## cost over alpha and beta
figure-alpha-curves: ## train and test cost against alpha
figure-interval-growth: ## the number of alpha-intervals against n
figure-breakpoints: ## the histogram of breakpoints
figure-transfer: ## each data set's best alpha, tested on the others

cifar-hint:
ifeq ($(HAS_VISION)$(origin DATASETS),file)
	@echo "CIFAR-10 is left out. To add it, run 'make vision' (see docs/cifar10.md)."
endif

# A stamp is named for the settings that made its files. It is stale when one of those files is
# missing, or has been written since.
checksum = $(firstword $(shell echo '$(subst ',,$(strip $1))' | cksum))
RUN_KEY := $(call checksum,$(RUN_FLAGS))
FIGURE_KEY := $(call checksum,$(DATASETS) $(RUN_KEY))
existing = $(foreach file,$1,$(or $(wildcard $(file)),FORCE))

define run_rule
$(RESULTS)/$1/.$2-$(RUN_KEY): configs/$1.yaml $(call existing,$(FILES_$2:%=$(RESULTS)/$1/%.parquet)) | $(VENV)/.installed
	$(LLOYDSCTL) $2 configs/$1.yaml --out $(RESULTS)/$1 $$(RUN_FLAGS)
	@rm -f $(RESULTS)/$1/.$2-*; touch $$@
endef

define figure_rule
figure-$1: cifar-hint $(RESULTS)/figures/.$1-$(FIGURE_KEY)
	@echo "$(RESULTS)/figures/$1.png and .pdf are up to date."

$(RESULTS)/figures/.$1-$(FIGURE_KEY): $(DATASETS:%=$(RESULTS)/%/.$(COMMAND_$1)-$(RUN_KEY)) \
		$(wildcard lloydsctl/figures/*.py) $(call existing,$(RESULTS)/figures/$1.png $(RESULTS)/figures/$1.pdf)
	$(LLOYDSCTL) plot $(DATASETS:%=$(RESULTS)/%) --only $1 --format png --format pdf --out $(RESULTS)/figures
	@rm -f $(RESULTS)/figures/.$1-*; touch $$@
endef

$(foreach name,$(DATASETS),$(foreach command,grid tune intervals,$(eval $(call run_rule,$(name),$(command)))))
$(foreach figure,$(FIGURES),$(eval $(call figure_rule,$(figure))))

# A sweep knows which of its points are done, so these need no stamps.
# With 240 points, no class of CNAE-9 runs out of rows; it and the Gaussian grid have nine classes.
figure-interval-growth-k: cifar-hint | $(VENV)/.installed ## the number of alpha-intervals against k
	for name in $(DATASETS); do \
		$(LLOYDSCTL) intervals configs/$$name.yaml --sweep dataset.k=2,3,4,5,6,8 --set intervals.sizes=240 \
			--out $(RESULTS)/$${name}_by_k $(RUN_FLAGS) || exit; \
	done
	$(LLOYDSCTL) plot $(DATASETS:%=$(RESULTS)/%_by_k) --only sweep-intervals --format png --format pdf \
		--out $(RESULTS)/figures

figure-heavy-tails: | $(VENV)/.installed ## the study of docs/studies.md (4 min on one core)
	$(LLOYDSCTL) tune configs/heavy_tails.yaml --out $(RESULTS)/heavy_tails $(RUN_FLAGS)
	$(LLOYDSCTL) plot $(RESULTS)/heavy_tails --format png --format pdf

docs-figures: docs-study-figures
docs-study-figures: $(VENV)/.installed
	$(LLOYDSCTL) plot $(patsubst %,results/reference/%_by_k,mnist cifar10 cnae9 gaussian_grid) --out docs/images
	$(LLOYDSCTL) plot results/reference/heavy_tails --only sweep-baselines --only sweep-parameters --out docs/images
	$(LLOYDSCTL) show heavy_tails --set dataset.tails=3 --instance 1 --alpha 4 --out docs/images/instance.png
