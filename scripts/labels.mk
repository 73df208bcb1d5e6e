.PHONY: bench-labels

bench-labels: $(VENV)/.installed-dev ## cluster --label against classifiers; confidence, outliers and drift (5 min)
	$(BENCH) benchmarks.labels
