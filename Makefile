PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# Runs a command with Java 17 or later, which it first provides inside the checkout if there is none.
WITH_JAVA := sh tools/with-java.sh
ON_SAIL := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
# Small queries keep a JVM's one planning thread busy, so two processes take little longer than one.
ON_SPARK := LOSSFX_TEST_ENGINE=spark $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-quick test-sail test-spark test-spark-all test-slow test-spark35 bench lint docs site clean

# Last year's close needs the allowance alone, and a scenario that had begun by then.
LAST_YEAR := --as-of 2020-12 --set loss.scenarios=long_run --set "loss.backtest=[]" \
	--set "vintage.models=[logit_apc]" --set rolling=false --set chargeoff=false --set rates=false
demo: $(VENV)/installed
	@rm -rf out/demo/warehouse
	$(BIN)/lossfx simulate --out out/demo
	$(BIN)/lossfx close out/demo/config.yaml $(LAST_YEAR)
	$(BIN)/lossfx run out/demo/config.yaml
	$(BIN)/lossfx export out/demo/config.yaml out/demo/allowance.xlsx

test: test-sail
	@if sh tools/with-java.sh --found; then $(MAKE) --no-print-directory test-spark; else \
		echo "Skipped, as there is no Java 17: the tests on Spark and Delta, and the comparison of the two engines."; fi

test-quick: $(VENV)/installed-dev
	$(ON_SAIL) -m "not (slow or lengthy or spark_only or delta)"

test-sail: $(VENV)/installed-dev
	$(ON_SAIL) -m "not (slow or spark_only or delta)"

# A session either has Delta or has not, so the delta-spark tests get a process of their own.
test-spark: $(VENV)/installed-dev .jars/delta
	$(WITH_JAVA) env $(ON_SPARK) -m "(spark_only or both_engines) and not (slow or delta)"
	$(WITH_JAVA) env $(ON_SPARK) -m "delta and not slow"

test-spark-all: $(VENV)/installed-dev
	$(WITH_JAVA) env $(ON_SPARK) -m "not (slow or delta)"

test-slow: $(VENV)/installed-slow .servers/installed .jars/delta .jars/s3 .jars/postgresql .jars/minicluster
	$(WITH_JAVA) env $(ON_SPARK) -m "slow and spark_only and not delta"
	$(WITH_JAVA) env $(ON_SPARK) -m "slow and delta"
	$(ON_SAIL) -m "slow and not (spark_only or delta)"

SPARK35 := $(WITH_JAVA) env LOSSFX_TEST_ENGINE=spark .venv-spark35/bin/pytest --ignore tests/deploy --ignore tests/engines
test-spark35: .venv-spark35/installed .jars/delta-spark35
	$(SPARK35) -m "not slow and not delta"
	$(SPARK35) -m "not slow and delta"

# For example: make bench LOANS=125000 ROWS="logit tape"
LOANS ?= 1250000
bench: $(VENV)/installed-dev
	$(WITH_JAVA) $(BIN)/python -m benchmarks --loans $(LOANS) $(ROWS)
	$(if $(ROWS),,$(BIN)/python -m benchmarks.projection)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/python tools/reference.py

site: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict --site-dir out/site

clean:
	rm -rf $(VENV) .venv-spark35 .jars .jdk .servers out

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing lossfx into $(VENV). The first time takes a few minutes."
	$(PIP) --editable ".[$$($(BIN)/pip show --quiet pyspark 2>/dev/null && echo engines || echo local)]"
	@touch $@

# The demo's `pyspark-client` and the whole of `pyspark` own the same files, so one must make way.
$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@$(BIN)/pip uninstall --quiet --yes pyspark-client 2>/dev/null
	$(PIP) --editable ".[engines,dev]"
	@touch $@ $(VENV)/installed

$(VENV)/installed-slow: $(VENV)/installed-dev
	$(PIP) hdfs-native gcp-storage-emulator
	@touch $@

# Azurite and SeaweedFS stand in for Azure and S3. Without them their tests skip.
.servers/installed:
	-test -x .servers/bin/weed || micromamba create --yes --quiet --prefix "$(CURDIR)/.servers" --channel conda-forge seaweedfs=4.18
	-npm install --silent --ignore-scripts --prefix .servers azurite@3
	@mkdir -p .servers && touch $@

# Spark 3.5's extras hold NumPy below 2. PyArrow 26 needs NumPy 2, but does not tell pip.
.venv-spark35/installed: pyproject.toml
	$(PYTHON) -m venv .venv-spark35
	.venv-spark35/bin/pip install --quiet --editable ".[spark,dev]" "pyspark==3.5.*" "delta-spark==3.3.2" "pyarrow<26"
	@touch $@

# Without the jars their tests skip, so a failure here is not fatal.
.jars/%: tools/jars.xml
	@rm -rf $@ $@.partial
	@$(WITH_JAVA) mvn --quiet --batch-mode --file $< --activate-profiles $* dependency:copy-dependencies \
		-DincludeScope=runtime -DoutputDirectory="$(CURDIR)/$@.partial" && mv $@.partial $@ \
		|| echo "Could not fetch the $* jars with Maven. The tests that need them will skip."
