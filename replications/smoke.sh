#!/usr/bin/env bash
# Runs every replication at a tiny size, which shows that it works and replicates nothing.
set -euo pipefail
cd "$(dirname "$0")/.."

results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT
run() { uv run --frozen python "replications/$1.py" "${@:2}" --small --results "$results"; }

# Compiling is nearly all of the cost, so parts that differ only in their model are left out.
run kh_simulation ls dl
run kh_forecasts
run cky_simulation volatile constant
run cky_orders
run cky_forecasts
run vignette 1 2
run nowcast_contest ar small
run parts growth both
run ccmm_shadow rate
