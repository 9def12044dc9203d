"""The steps of the sampler, as pure functions of a key and arrays. The sweep that `fit` runs calls these.

A `draw_*` function is an exact draw from a conditional distribution. An `update_*` function is a Markov move
that leaves one invariant, so it takes the current value first. All need double precision, and work under
`jit`, `scan`, `vmap` and `pmap`. Every number that they take may be traced, hyperparameters included.
"""

from jvar.blocks.b0 import update_b0, update_b0_scale
from jvar.blocks.coefficients import draw_bhattacharya, draw_precision, update_collapsed, update_equations
from jvar.blocks.covariance import draw_precision_root, draw_triangle
from jvar.blocks.factors import draw_factors, draw_loadings, update_factor_scale
from jvar.blocks.joint import update_jointly
from jvar.blocks.log_variance import update_log_variance
from jvar.blocks.proposals import propose_gamma_scale, propose_horseshoe
from jvar.blocks.scales import (
    draw_inclusion,
    draw_laplace_mixing,
    update_dirichlet_laplace,
    update_horseshoe,
    update_minnesota,
    update_normal_gamma,
)
from jvar.blocks.volatility import update_volatility_parameters

__all__ = [
    "draw_bhattacharya",
    "draw_factors",
    "draw_inclusion",
    "draw_laplace_mixing",
    "draw_loadings",
    "draw_precision",
    "draw_precision_root",
    "draw_triangle",
    "propose_gamma_scale",
    "propose_horseshoe",
    "update_b0",
    "update_b0_scale",
    "update_collapsed",
    "update_dirichlet_laplace",
    "update_equations",
    "update_factor_scale",
    "update_horseshoe",
    "update_jointly",
    "update_log_variance",
    "update_minnesota",
    "update_normal_gamma",
    "update_volatility_parameters",
]
