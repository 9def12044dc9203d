#!/usr/bin/env bash
# Runs every benchmark at a tiny size, which shows that it works and measures nothing.
set -euo pipefail
cd "$(dirname "$0")/.."
run() { uv run --frozen python "bench/$1.py" "${@:2}"; }

run speed smoke
run convergence --series 4 --minutes 0.01
run mixing six --seeds 1 --minutes 0.01
run gaps 4
run mixed --small
run anchors --small
run drift peer --draws 50 --seeds 1
run drift memory --series 6 --draws 10 --burn 10
run common_volatility --series 6 --sweeps 40
run gpu huge --small --rehearse --chains 2
run startup . --small
run release . --small gaps
run scenario --series 6 --draws 50
run structural --small
run update --small --draws 20
run backtest --series 3 --windows 4 --draws 100 --burn 100 --cache
run seeds --small
