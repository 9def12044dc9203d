"""Matching the signs and order of latent shocks across draws."""

import numpy as np
from jaxtyping import Float, Int


def match(
    vectors: Float[np.ndarray, "draw shock element"], reference: Float[np.ndarray, "shock element"]
) -> tuple[Int[np.ndarray, "draw shock"], Float[np.ndarray, "draw shock"]]:
    """The order, and then the signs, that bring each draw's vectors closest to the reference's."""
    similarity = reference @ vectors.transpose(0, 2, 1)
    order = best_orders(np.abs(similarity))
    return order, np.where(np.take_along_axis(similarity, order[..., None], axis=2)[..., 0] < 0, -1.0, 1.0)


def best_orders(score: Float[np.ndarray, "draw place shock"]) -> Int[np.ndarray, "draw place"]:
    """For each draw, the shock for each place that makes the total score largest."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return np.array([linear_sum_assignment(matrix, maximize=True)[1] for matrix in score])
