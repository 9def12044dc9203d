"""The normal mixture that stands in for log χ²₁ (Omori, Chib, Shephard and Nakajima 2007)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

WEIGHT = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
MEAN = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
VARIANCE = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)


def draw_component(key: PRNGKeyArray, gap: Array) -> tuple[Array, Array]:
    """Draw the component behind each `gap` = log e² - h, and return its mean and precision."""
    log_density = [
        np.log(weight / np.sqrt(variance)) - jnp.square(gap - mean) / (2 * variance)
        for weight, mean, variance in zip(WEIGHT, MEAN, VARIANCE, strict=True)
    ]
    # The widest component is the largest in both tails, and never far below the others, so dividing by it
    # prevents underflow without a search for the maximum.
    cumulative = [jnp.exp(log_density[0] - log_density[-1])]
    for term in log_density[1:-1]:
        cumulative.append(cumulative[-1] + jnp.exp(term - log_density[-1]))
    target = jax.random.uniform(key, gap.shape) * (cumulative[-1] + 1)
    # Chains of selections fuse with the work above; a lookup by index would make XLA repeat that work.
    mean = jnp.full(gap.shape, MEAN[0])
    for part, value in zip(cumulative, MEAN[1:], strict=True):
        mean = jnp.where(part <= target, value, mean)
    precision = jnp.full(gap.shape, 1 / VARIANCE[0])
    for value, variance in zip(MEAN[1:], VARIANCE[1:], strict=True):
        precision = jnp.where(mean == value, 1 / variance, precision)
    return mean, precision
