# The figures of docs/families.md. It takes the variables of figures.mk.

LINKAGE_RUNS := rings_and_disks mnist_linkage

.PHONY: figure-linkage docs-linkage-figure

figure-linkage: $(VENV)/.installed ## linkage's error against alpha, on rings and disks and on MNIST (a few minutes)
	for name in $(LINKAGE_RUNS); do $(LLOYDSCTL) tune $$name --out $(RESULTS)/$$name $(RUN_FLAGS) || exit; done
	$(LLOYDSCTL) plot $(LINKAGE_RUNS:%=$(RESULTS)/%) --only alpha-curves --format png --format pdf \
		--out $(RESULTS)/figures/linkage

docs-figures: docs-linkage-figure
docs-linkage-figure: $(VENV)/.installed
	$(LLOYDSCTL) plot $(LINKAGE_RUNS:%=results/reference/%) --only alpha-curves --out $(RESULTS)/figures/linkage
	cp $(RESULTS)/figures/linkage/alpha-curves.png docs/images/linkage.png
