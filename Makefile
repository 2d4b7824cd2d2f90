# Each target makes the virtual environment that it needs.
PYTHON ?= python3

CORE := CMakeLists.txt $(wildcard core/*/*)

.PHONY: demo core test test-bare test-sanitized test-lowest lint lint-core docs bench pictures

demo: .venv-demo/ready
	.venv-demo/bin/python examples/quantum_spline.py

core: .venv/built

test: .venv/built
	.venv/bin/pytest -n auto

# The newest NumPy, with no extra
test-bare: .venv-bare/ready
	.venv-bare/bin/pytest -n auto -m "not slow" $(TESTS)

# The same, with the sanitizers in the core. Python frees little at its exit, so leaks go unchecked.
test-sanitized: .venv-sanitized/ready
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	.venv-sanitized/bin/pytest -n auto -m "not slow" $(TESTS)

# The oldest versions that pyproject.toml allows
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/pytest -n auto

lint: .venv/built
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

lint-core: .venv/built
	.venv/bin/clang-format --dry-run --Werror core/*/*
	ls core/*/*.cpp | xargs -n 1 -P 2 .venv/bin/clang-tidy -p build/develop --quiet

docs: .venv/built
	.venv/bin/mkdocs build --strict

pictures: .venv/built
	cd docs/images && for example in ../../examples/*.py; do ../../.venv/bin/python $$example || exit; done

bench: .venv-bench/ready
	for name in yardstick race slews devices large_devices control_lines grape integrator tops matrix_functions startup workers recording sensors tensors minima scaling; do \
		echo "== $$name"; \
		env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE .venv-bench/bin/python benchmarks/$$name.py || exit; \
	done

# This environment keeps its build folder, so that an edit compiles only what it touches.
.venv/ready: pyproject.toml $(wildcard requirements/*.txt)
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -r requirements/dev.txt
	touch $@

.venv/built: .venv/ready $(CORE)
	.venv/bin/python -m pip install --quiet --no-build-isolation -Cbuild-dir=build/develop -e '.[all]'
	touch $@

.venv-demo/ready: PACKAGES = -e '.[plot]'
.venv-bare/ready: PACKAGES = -e . -r requirements/test.txt
.venv-sanitized/ready: PACKAGES = -Ccmake.define.LIEOPT_SANITIZE=ON -e . -r requirements/test.txt
.venv-lowest/ready: PACKAGES = -e '.[all]' numba -r requirements/test.txt -c requirements/lowest.txt
.venv-bench/ready: PACKAGES = -e '.[plot,qutip]' -r requirements/bench.txt

.venv-%/ready: pyproject.toml $(wildcard requirements/*.txt) $(CORE)
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet $(PACKAGES)
	touch $@
