# The weights of `auto`, and its benchmark. Both need the corpus that data/README.md describes.

.PHONY: auto-weights bench-auto

auto-weights: $(VENV)/.installed-dev ## fit the weights that `auto` ships with (10 min)
	$(BIN)/python -m benchmarks.auto_tables
	$(LLOYDSCTL) learn results/auto/tables --label label --from-scratch --out results/auto/fit
	cp results/auto/fit/weights.json lloydsctl/selection/auto/weights.json

bench-auto: $(VENV)/.installed-dev ## auto against its peers, on tables left out of its weights (20 min)
	$(BENCH) benchmarks.auto
