# QGIS runs the system's Python, so the tests and the demo do too.
PYTHON := /usr/bin/python3
VENV := .venv
export QT_QPA_PLATFORM := offscreen

.PHONY: demo test test-newest lint manual package benchmark docs qgis

demo: qgis
	$(PYTHON) scripts/demo.py

# The tests start Python many times, which is quicker with cached bytecode.
test: lint manual
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(VENV)/bin/python -m pytest tests -n 2 --dist loadfile --no-loadscope-reorder

test-newest:
	work=$$(mktemp -d) && trap 'rm -r "$$work"' EXIT && python3 -m venv "$$work" && \
	"$$work/bin/pip" install --quiet "git+file://$(CURDIR)" pytest hypothesis && \
	"$$work/bin/pip" list | grep -iE 'numpy|scipy' && \
	"$$work/bin/python" -I -c 'import rastermend; print(rastermend.mend([1, float("nan"), 3, 4, 5]).values)' && \
	OPENBLAS_NUM_THREADS=1 "$$work/bin/python" -m pytest -q tests/core

# mypy and import-linter take the package's name from its folder, which a clone may call anything.
lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	work=$$(mktemp -d) && trap 'rm -r "$$work"' EXIT && ln -s "$(CURDIR)" "$$work/rastermend" && cd "$$work" && \
	"$(CURDIR)/$(VENV)/bin/lint-imports" --no-cache --config rastermend/pyproject.toml && \
	"$(CURDIR)/$(VENV)/bin/python" -m mypy --config-file rastermend/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
		--exclude '/(tests|build|demo|dist)/' -p rastermend

manual: $(VENV)/ready
	$(VENV)/bin/python -m mkdocs build

package: $(VENV)/ready
	$(VENV)/bin/python scripts/package.py

benchmark: $(VENV)/ready
	$(VENV)/bin/python benchmarks/run.py $(ARGS)

docs: qgis
	$(PYTHON) scripts/parameter_reference.py
	$(PYTHON) scripts/product_reference.py
	$(PYTHON) scripts/translations.py

qgis:
	@sh scripts/install_qgis.sh

# NumPy is held at the system's version, which QGIS and GDAL were built against.
$(VENV)/ready: requirements-dev.txt | qgis
	$(PYTHON) -m venv --system-site-packages $(VENV)
	$(VENV)/bin/python -m pip install --quiet -r requirements-dev.txt \
		"numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
	touch $@
