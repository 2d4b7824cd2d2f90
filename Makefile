# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test test-bare test-lowest lint docs bench pictures

demo: .venv-demo/ready
	.venv-demo/bin/python examples/quantum_spline.py

test: .venv/ready
	.venv/bin/pytest -n auto

# The newest NumPy, with no extra
test-bare: .venv-bare/ready
	.venv-bare/bin/pytest -n auto -m "not slow" $(TESTS)

# The oldest versions that pyproject.toml allows
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/pytest -n auto

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/ready
	.venv/bin/mkdocs build --strict

pictures: .venv/ready
	cd docs/images && for example in ../../examples/*.py; do ../../.venv/bin/python $$example || exit; done

bench: .venv-bench/ready
	for name in yardstick race slews devices control_lines grape integrator tops matrix_functions startup workers recording sensors tensors minima scaling; do \
		echo "== $$name"; \
		env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE LIEOPT_NUMBA=1 .venv-bench/bin/python benchmarks/$$name.py || exit; \
	done

.venv/ready: PACKAGES = -e '.[all]' -r requirements/dev.txt
.venv-demo/ready: PACKAGES = -e '.[fast,plot]'
.venv-bare/ready: PACKAGES = -e . -r requirements/test.txt
.venv-lowest/ready: PACKAGES = -e '.[all]' -r requirements/test.txt -c requirements/lowest.txt
.venv-bench/ready: PACKAGES = -e '.[fast,plot,qutip]' -r requirements/bench.txt

%/ready: pyproject.toml $(wildcard requirements/*.txt)
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet $(PACKAGES)
	touch $@
