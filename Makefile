PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
CODE := api calibration cli client common config daemon drivers formats pipeline report

.PHONY: install demo test test-systemd lint pages docs bench clean

# The strict editable install links file by file, so it is redone when the list of files changes.
install:
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@state=$$({ pwd; find $(CODE) -type f ! -name '*.pyc' | sort; cat pyproject.toml constraints.txt; } | cksum); \
	if [ "$$state" != "$$(cat $(VENV)/installed 2>/dev/null)" ] || [ ! -d build ]; then \
		echo "Installing ringtrue into $(VENV)"; \
		PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]' \
			--config-settings editable_mode=strict && echo "$$state" > $(VENV)/installed; \
	fi

demo: install
	$(BIN)/python examples/demo.py demo-report.html

# The tests start hundreds of commands, which must not each compile the package anew.
# Many wait on emulators and daemons, so it takes three workers to keep two cores busy.
test: install
	@$(BIN)/python -m compileall -q build/__editable__*
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# Needs root, ../shared/data, and Debian's qemu-system-x86, mmdebstrap and e2fsprogs.
test-systemd: install
	$(BIN)/pytest -xv tests/booted/test_service.py $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The reference pages of the manual, which are committed. A test keeps them in step with the code.
pages: install
	$(BIN)/python -m docs.generators

docs: install
	$(BIN)/python -m pip install --quiet -c constraints.txt mkdocs mkdocs-material latex2mathml
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# ONLY="solve picking" runs a part. gemelli's OptSpace needs none of that package's dependencies.
bench: install
	$(BIN)/python -m pip install --quiet -c constraints.txt -r benchmarks/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps gemelli==0.0.13
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) build dist site *.egg-info demo-report.html
