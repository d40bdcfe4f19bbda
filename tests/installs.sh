#!/usr/bin/env bash
# Usage: tests/installs.sh PYTHON [OTHER_PYTHON]
# Installs a wheel with the first and from git with the second, each in a clean, read-only
# environment outside the checkout. Each runs the demo, and then opens the other's saved fit.
set -euo pipefail
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
# Python keeps its bytecode outside the environments, for only those modules that it imports.
export PYTHONPYCACHEPREFIX=$work/bytecode
unset PYTHONDONTWRITEBYTECODE

mkdir "$work/source"
tar -C "$(dirname "$0")/.." --exclude __pycache__ -c bayesvine pyproject.toml README.md LICENSE |
    tar -x -C "$work/source"
cd "$work"
git -C source init -q
git -C source add .
git -C source -c user.name=test -c user.email=test@localhost commit -qm source

"$1" -m venv wheel
"${2:-$1}" -m venv git
wheel/bin/python -m pip wheel -q --no-deps ./source
wheel/bin/python -m pip install -q --no-compile bayesvine-*.whl &
from_wheel=$!
git/bin/python -m pip install -q --no-compile "git+file://$work/source"
wait "$from_wheel"
rm -rf source
chmod -R a-w wheel git

run() {  # root ignores permissions, unless it gives up that power
    if [ "$(id -u)" = 0 ]; then setpriv --bounding-set=-dac_override "$@"; else "$@"; fi
}
if run touch wheel/written 2>/dev/null; then
    echo "the environment is not read-only" >&2
    exit 1
fi

# The first compiles from nothing. The second may use the caller's cache of compiled code.
run_wheel() { BAYESVINE_CACHE=$work/cache run wheel/bin/bayesvine "$@"; }
run_git() { BAYESVINE_CACHE=${BAYESVINE_CACHE:-$work/cache} run git/bin/bayesvine "$@"; }

run_wheel demo --out by-wheel --json >wheel.json
run_git demo --out by-git --json >git.json
run_wheel report by-git/posterior.nc --force --json >git-reopened.json
run_git report by-wheel/posterior.nc --force --json >wheel-reopened.json

wheel/bin/python - <<'PYTHON'
import json

import pandas as pd

for kind in ("wheel", "git"):
    wrote, read = (json.load(open(f"{kind}{suffix}.json")) for suffix in ("", "-reopened"))
    assert wrote["diagnosis"]["ok"] and wrote["provenance"] == read["provenance"]
    for table in ("edges", "family_probabilities", "margins", "risk", "weights"):
        pd.testing.assert_frame_equal(pd.DataFrame(wrote[table]), pd.DataFrame(read[table]), rtol=1e-3, atol=1e-5)
    print(f"{kind}: {wrote['provenance']['Versions']}")
PYTHON
