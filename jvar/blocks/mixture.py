"""The normal mixture that stands in for log χ²₁ (Omori, Chib, Shephard and Nakajima 2007)."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.platforms import cpu_barrier

WEIGHT = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
MEAN = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
VARIANCE = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)

# Beyond this, a shock of 5.75 standard deviations, the wide components outweigh log χ²₁ many times over, and
# would let h ignore the shock. Only the first component, which pulls h up, is allowed there.
RIGHT_EDGE = 3.5

# A row shorter than this vectorises badly.
_SHORT_ROW = 32

# Above so many cells, running time counts for more than compiling time.
_MANY = 8192


def draw_component(key: PRNGKeyArray, gap: Array) -> tuple[Array, Array]:
    """Draw the component behind each `gap` = log e² - h, and return its mean and precision."""
    shape, gap = gap.shape, _in_one_row(gap)
    cumulative = list(itertools.accumulate(_relative_densities(gap)))
    target = random.uniform(key, gap.shape) * (cumulative[-1] + 1)
    # Chains of selections fuse with the work above; a lookup by index would make XLA repeat that work.
    mean = jnp.full(gap.shape, MEAN[0])
    for part, value in zip(cumulative, MEAN[1:], strict=True):
        mean = jnp.where((part <= target) & (gap <= RIGHT_EDGE), value, mean)
    precision = jnp.full(gap.shape, 1 / VARIANCE[0])
    for value, variance in zip(MEAN[1:], VARIANCE[1:], strict=True):
        precision = jnp.where(mean == value, 1 / variance, precision)
    return _in_shape(mean, shape), _in_shape(precision, shape)


def log_correction(gap: Array, mean: Array) -> Array:
    """The log density of log χ²₁ over the mixture's, up to a constant, where the drawn components have `mean`.

    A move that is a Gibbs draw under the mixture is exact if it is accepted by the ratio of these, new over
    old. Then the mixture is only a proposal, and the posterior is that of Gaussian shocks.
    """
    shape, gap, mean = gap.shape, _in_one_row(gap), _in_one_row(mean)
    within = _log_density(gap, -1) + log(sum(_relative_densities(gap)) + 1)
    beyond = jnp.where(mean == MEAN[0], _log_density(gap, 0), jnp.inf)
    return _in_shape((gap - exp(gap)) / 2 - jnp.where(gap <= RIGHT_EDGE, within, beyond), shape)


def _in_one_row(values: Array) -> Array:
    """Flatten short rows. XLA vectorises along the last axis only, and would undo a bare reshape."""
    return values if values.shape[-1] >= _SHORT_ROW else cpu_barrier(values.ravel())


def _in_shape(values: Array, shape: tuple[int, ...]) -> Array:
    return values if values.shape == shape else cpu_barrier(values).reshape(shape)


def _log_density(gap: Array, component: int | np.ndarray) -> Array:
    weight, mean, variance = WEIGHT[component], MEAN[component], VARIANCE[component]
    return np.log(weight / np.sqrt(variance)) - jnp.square(gap - mean) * (0.5 / variance)


def _relative_densities(gap: Array) -> list[Array]:
    """Each other component over the widest, which is the largest in both tails, so that nothing underflows."""
    if gap.size > _MANY:
        return [exp(_log_density(gap, one) - _log_density(gap, -1)) for one in range(len(MEAN) - 1)]
    # One loop for all components compiles sooner than one for each.
    others = np.arange(len(MEAN) - 1).reshape(-1, *[1] * gap.ndim)
    return list(cpu_barrier(exp(_log_density(gap, others) - _log_density(gap, -1))))
