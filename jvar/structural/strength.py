"""How strongly instruments are related to the residuals."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

_WEAK = 10.0


def first_stage(
    instruments: Float[np.ndarray, "time instrument"], residual: Float[np.ndarray, "draw time series"]
) -> Float[np.ndarray, "draw 2 series"]:
    """The ordinary and the robust (HC1) F statistic of each residual's regression on instruments of mean zero.

    Several instruments, one for each series, must also move the series in different ways. So the statistic is then
    the conditional one of Sanderson and Windmeijer (2016): that of the part which the other series do not explain.
    """
    count, width = instruments.shape
    basis = np.linalg.qr(instruments)[0]
    residual = residual - residual.mean(axis=1, keepdims=True)
    if width > 1:
        residual = residual / residual.std(axis=1, keepdims=True)
        # Column j of this inverse combines the series so that their fit is orthogonal to that of each but j.
        slopes = basis.T @ residual
        residual = residual @ np.linalg.inv(slopes.mT @ slopes)
    slope = basis.T @ residual
    squares = np.square(residual - basis @ slope)
    products = (basis[:, :, None] * basis[:, None]).reshape(count, -1)
    robust = (squares.mT @ products).reshape(len(slope), -1, width, width)
    # An instrument that is the residual itself leaves nothing over, and has an infinite F.
    with np.errstate(divide="ignore", over="ignore"):
        spread, axes = np.linalg.eigh(robust)
        wald = np.sum((slope.mT[:, :, None] @ axes)[:, :, 0] ** 2 / np.maximum(spread, 0), axis=2)
        ordinary = count * np.square(slope).sum(axis=1) / squares.sum(axis=1)
    return np.stack([ordinary, wald], axis=1) * (count - width - 1) / count


def report_strength(
    strength: Float[np.ndarray, "2 series"], series: list[str], joint: bool
) -> dict[str, Any]:
    """What results record, with a warning of weakness: of the best series, or if all are needed of the worst."""
    from scipy.special import chdtrc, chdtri

    place = int((np.argmin if joint else np.argmax)(strength.min(axis=0)))
    ordinary, robust = map(float, strength[:, place])
    # The best of many series passes the usual threshold by chance, so it is raised by Bonferroni's rule.
    threshold = _WEAK if joint else chdtri(1, chdtrc(1, _WEAK) / len(series))
    if min(ordinary, robust) < threshold:
        subject = (
            "instruments are weak, or too much alike: their conditional"
            if joint
            else "instrument is weak: its"
        )
        warnings.warn(
            f"The {subject} first-stage F for {series[place]} is {ordinary:.1f} (robust: "
            f"{robust:.1f}), and both should exceed {threshold:.0f}. The responses and their bands are unreliable.",
            stacklevel=5,
        )
    return {"first_stage_series": series[place], "first_stage_f": ordinary, "robust_f": robust}
