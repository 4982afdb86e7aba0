BIN := .venv/bin
RANKS ?= 2

.PHONY: venv demo test test-slow lint bench paper paper-quick check-wheel check-conda

venv: .venv/installed

.venv/installed: pyproject.toml
	@[ "$$(uname -sm)" = "Linux x86_64" ] || \
		{ echo "The DOLFINx wheel is for Linux on x86-64. Use conda: see docs/install.md." >&2; exit 1; }
	@command -v $${CC:-cc} >/dev/null || \
		{ echo "A C compiler is needed. On Debian or Ubuntu: sudo apt install gcc" >&2; exit 1; }
	@[ -x $(BIN)/pip ] || { python=$$(scripts/find-python) && "$$python" -m venv .venv; }
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	@touch $@

demo: venv
	$(BIN)/mpirun -n $(RANKS) $(BIN)/spimex run demos/case_b.toml -o out/case_b --overwrite

test: venv
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: venv
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy spimex_fem

# Devito needs an older NumPy than the rest.
.venv/devito/installed: | venv
	$(BIN)/python -m venv .venv/devito
	.venv/devito/bin/pip install --quiet 'devito~=4.8'
	@touch $@

bench: venv .venv/devito/installed
	$(BIN)/python benchmarks/run.py $(ONLY)

paper: venv
	$(BIN)/python demos/paper/reproduce.py -o out/paper

paper-quick: venv
	$(BIN)/python demos/paper/reproduce.py -o out/paper-quick --quick

check-wheel:
	scripts/check-wheel

check-conda:
	scripts/check-conda
