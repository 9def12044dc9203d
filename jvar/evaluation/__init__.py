"""Backtests, and what follows from their scores: comparisons and pools."""

from jvar.evaluation.backtesting import backtest
from jvar.evaluation.benchmarks import AR, RandomWalk
from jvar.evaluation.comparison import compare
from jvar.evaluation.pooling import pool, pool_score

__all__ = ["AR", "RandomWalk", "backtest", "compare", "pool", "pool_score"]
