# streamcp is compiled once, into a wheel. Each target installs that into a virtual environment of
# its own, .venv-NAME.
PYTHON ?= python3
PIP := -m pip --quiet --disable-pip-version-check
SOURCES := pyproject.toml setup.py \
	$(shell find src/streamcp -name '*.py' -o -name '*.pxd' -o -name '*.csv')
WHEEL = $$(echo build/wheel/*.whl)

.PHONY: demo test test-kafka test-prometheus test-spark test-lowest sdist lint bench clean

demo: .venv-demo/installed
	.venv-demo/bin/streamcp demo

test: .venv-test/installed
	.venv-test/bin/pytest -n auto

test-kafka: .venv-test-kafka/installed
	.venv-test-kafka/bin/pytest -n 2 tests/kafka tests/test_kafka_*.py

# Needs Debian's prometheus, prometheus-alertmanager, victoria-metrics, openssl, chromium and
# chromium-driver, or the like.
test-prometheus: .venv-test-prometheus/installed
	.venv-test-prometheus/bin/pytest tests/prometheus tests/browser

# Needs Java 17 or later.
test-spark: .venv-test-spark/installed
	.venv-test-spark/bin/pytest tests/spark

# The tests as the sdist ships them, with the oldest dependencies that pyproject.toml allows.
test-lowest: sdist build/wheel/built
	.venv-tools/bin/uv venv --quiet --clear --python .venv-tools .venv-lowest
	.venv-tools/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra test --extra kafka
	.venv-tools/bin/uv pip install --quiet --python .venv-lowest --no-deps $(WHEEL)
	cd build/sdist && ../../.venv-lowest/bin/pytest -n auto --disable-warnings

# Builds dist/streamcp-VERSION.tar.gz, and unpacks it into build/sdist.
sdist: .venv-tools/made
	.venv-tools/bin/python $(PIP) install build 'uv>=0.8'
	rm -rf dist build/sdist src/*.egg-info
	STREAMCP_INTERPRETED=1 .venv-tools/bin/python -m build --sdist >/dev/null
	mkdir -p build/sdist
	tar -xzf dist/*.tar.gz -C build/sdist --strip-components 1

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy
	.venv-lint/bin/lint-imports

bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/speed.py
	.venv-bench/bin/python benchmarks/offline_speed.py costs
	.venv-bench/bin/python benchmarks/commands.py cores

clean:
	rm -rf .venv-* build dist src/*.egg-info
	find src -name '*.so' -delete

.venv-tools/made:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("streamcp needs Python 3.11 or later; name one, as in make demo PYTHON=python3.12")'
	@echo "Making a virtual environment to build in"
	@$(PYTHON) -m venv .venv-tools
	@touch $@

build/wheel/built: $(SOURCES) | .venv-tools/made
	@echo "Compiling streamcp, which takes a minute or two the first time"
	@rm -rf build/lib* build/wheel
	@.venv-tools/bin/python $(PIP) wheel --no-deps --wheel-dir build/wheel .
	@touch $@

.venv-%/installed: build/wheel/built | .venv-tools/made
	@echo "Installing streamcp and its dependencies into .venv-$*"
	@.venv-tools/bin/python -m venv .venv-$*
	@.venv-$*/bin/python $(PIP) install --force-reinstall --no-deps $(WHEEL)
	@.venv-$*/bin/python $(PIP) install "$(WHEEL)$(if $(filter demo,$*),,[$*])"
	@touch $@
