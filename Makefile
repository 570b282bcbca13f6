PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# Runs a command with Java 17 or later, which it first provides inside the checkout if there is none.
WITH_JAVA := sh tools/with-java.sh

.PHONY: demo test test-slow test-spark35 bench lint docs clean

demo: $(VENV)/installed
	$(BIN)/lossfx simulate --out out/demo
	$(WITH_JAVA) $(BIN)/lossfx run out/demo/config.yaml

# A session either has Delta or has not, so the delta-spark tests get a process of their own.
test: $(VENV)/installed-dev .jars/delta
	$(WITH_JAVA) $(BIN)/pytest -m "not slow and not delta"
	$(WITH_JAVA) $(BIN)/pytest -m "not slow and delta"

test-slow: $(VENV)/installed-slow .jars/delta .jars/s3
	$(WITH_JAVA) $(BIN)/pytest -m "slow and not delta"
	$(WITH_JAVA) $(BIN)/pytest -m "slow and delta"

test-spark35: .venv-spark35/installed .jars/delta-spark35
	$(WITH_JAVA) .venv-spark35/bin/pytest -m "not slow and not delta" --ignore tests/deploy
	$(WITH_JAVA) .venv-spark35/bin/pytest -m "not slow and delta" --ignore tests/deploy

# For example: make bench LOANS=125000 ROWS="logit tape"
LOANS ?= 1250000
bench: $(VENV)/installed-dev
	$(WITH_JAVA) $(BIN)/python -m benchmarks --loans $(LOANS) $(ROWS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/python tools/reference.py

clean:
	rm -rf $(VENV) .venv-spark35 .jars .jdk out

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing lossfx into $(VENV). The first time takes a few minutes."
	$(PIP) --editable ".[spark,neural]"
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(PIP) --editable ".[spark,neural,dev]"
	@touch $@

$(VENV)/installed-slow: $(VENV)/installed-dev
	$(PIP) "moto[server]"
	@touch $@

.venv-spark35/installed: pyproject.toml
	$(PYTHON) -m venv .venv-spark35
	.venv-spark35/bin/pip install --quiet --editable ".[spark,neural,dev]" "pyspark==3.5.*" "delta-spark==3.3.2"
	@touch $@

# Without the jars their tests skip, so a failure here is not fatal.
.jars/%: tools/jars.xml
	@rm -rf $@ $@.partial
	@$(WITH_JAVA) mvn --quiet --batch-mode --file $< --activate-profiles $* dependency:copy-dependencies \
		-DincludeScope=runtime -DoutputDirectory="$(CURDIR)/$@.partial" && mv $@.partial $@ \
		|| echo "Could not fetch the $* jars with Maven. The tests that need them will skip."
