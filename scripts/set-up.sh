#!/bin/sh
# Create .venv with the pinned versions, and DOLFINx where it can be installed.
set -eu

if [ ! -x .venv/bin/python ]; then
    # DOLFINx needs 3.12 or newer, so 3.11 comes last.
    python=${PYTHON:-$(sh scripts/find-python.sh 3.12 3.13 3.14 3.11 || true)}
    if [ -z "$python" ]; then
        echo "accel needs Python 3.11 to 3.14 with venv (on Debian, python3-venv)." >&2
        echo "Install one, or name another: make PYTHON=/path/to/python" >&2
        exit 1
    fi
    "$python" -m venv .venv
fi

install() {
    .venv/bin/python -m pip install -q --no-compile -c constraints.txt \
        -e ".[$1]" -e plugins/example
}
echo "Installing into .venv; this takes a minute or two."
install dev,dolfinx || install dev
# Where Python may not write bytecode, every start would otherwise compile all that it imports.
.venv/bin/python -m compileall -qq -j 0 .venv/lib accel problems plugins >/dev/null 2>&1 || true

if ! .venv/bin/python -c "import mpi4py.MPI, dolfinx" 2>/dev/null; then
    echo "DOLFINx is not available here (pip has it for Linux x86-64 and Python 3.12 or newer)."
    echo "Flows will run on the portable scikit-fem engine, and DOLFINx's tests will be skipped."
fi
