"""The Gaussian distribution of some cells of the last rows, given a draw and all other cells."""

import functools
from contextlib import AbstractContextManager
from importlib import import_module
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from threadpoolctl import ThreadpoolController

from jvar.results.view import DrawView


class Precision(NamedTuple):
    """The cells less their present values are U⁻¹v, where v ~ N(`centre`, I), and U is the upper triangular `root`.

    The directions of v that would break a sum are the columns of `barred`, which are orthonormal.
    """

    root: Float[np.ndarray, "draw cell cell"]
    centre: Float[np.ndarray, "draw cell case"]
    barred: Float[np.ndarray, "draw cell sum"]

    def shift(self, v: Float[np.ndarray, "draw cell case"]) -> Float[np.ndarray, "draw cell case"]:
        """The change in the cells that the allowed part of v makes."""
        return _solve(self.root, self.allowed(v), transposed=False)

    def allowed(self, v: Float[np.ndarray, "draw cell case"]) -> Float[np.ndarray, "draw cell case"]:
        """The part of v that keeps every sum."""
        return v - self.barred @ (self.barred.mT @ v)

    def effects(self, weights: Float[np.ndarray, "*draw sum cell"]) -> Float[np.ndarray, "draw cell sum"]:
        """How each element of v moves other weighted sums of the cells."""
        return self.allowed(_solve(self.root, weights.mT, transposed=True))


class LatentCells:
    """The `free` cells of a view's fitted rows, in order of date, which may move in any way that keeps some `sums`.

    With M = [A, Λ] and A square, A⁻¹εₜ is one independent shock for each series plus A⁻¹Λ times any common ones.
    Raising a cell moves that vector on p + 1 dates, so the cells have a banded precision (Chan, Poon and Zhu 2023).
    The common shocks are integrated out by Woodbury's identity.
    """

    def __init__(
        self, view: DrawView, free: Bool[np.ndarray, "time series"], sums: Float[np.ndarray, "sum cell"]
    ) -> None:
        self.free, self._sums = free, sums[independent_rows(sums)]
        count, (row, column) = view.count, np.nonzero(free)
        identity = np.broadcast_to(np.eye(count), (view.size, count, count))
        own, self._loadings = view.impact[..., :count], view.impact[..., count:]
        lag_coef = view.lag_coef_over(slice(view.rows - len(free), view.rows))
        by_date = np.broadcast_to(identity[:, None], (*lag_coef.shape[:3], count))
        polynomial = np.concatenate([by_date, -lag_coef], axis=3)
        self._rotation = None if np.array_equal(own, identity) else _inverse(own)
        if self._rotation is not None:
            polynomial, self._loadings = self._rotation[:, None] @ polynomial, self._rotation @ self._loadings
        self._bands, by_cell = [], np.ascontiguousarray(polynomial.mT)
        for date in range(len(free)):
            cells = slice(*np.searchsorted(row, [date - view.lags, date + 1]))
            if cells.stop > cells.start:
                dated = by_cell[:, min(date, by_cell.shape[1] - 1)]
                self._bands.append((date, cells, dated[:, (date - row[cells]) * count + column[cells]]))

    @staticmethod
    def work_bytes(view: DrawView, free: np.ndarray) -> int:
        """The memory that one draw like these needs."""
        cells = int(free.sum())
        return 8 * (cells * (cells + (view.lags + 4) * view.count) + 16 * len(free) * view.shock_count)

    def given(self, view: DrawView) -> "WeighedCells":
        """Their distribution under the variances of a view's last rows, outliers included."""
        dates = slice(view.rows - len(self.free), view.rows)
        return WeighedCells(self, np.exp(view.log_variance(dates, outliers=True)))

    def rotate(self, residual: Float[np.ndarray, "draw ... series"]) -> Float[np.ndarray, "draw ... series"]:
        """A⁻¹εₜ."""
        if self._rotation is None:
            return residual
        flat = residual.reshape(len(residual), -1, residual.shape[-1])
        return (flat @ self._rotation.mT).reshape(residual.shape)

    def moved(
        self, values: Float[np.ndarray, "draw date series"], shift: Float[np.ndarray, "draw cell"]
    ) -> Float[np.ndarray, "draw date series"]:
        """`values`, which end with the fitted rows, with `shift` added to the cells."""
        values = values.copy()
        values[:, -len(self.free) :][:, self.free] += shift
        return values


class WeighedCells:
    """`LatentCells` under known variances."""

    def __init__(self, cells: LatentCells, variance: Float[np.ndarray, "draw time shock"]) -> None:
        self._cells, (_, count, common) = cells, cells._loadings.shape
        self._weight = 1 / variance[..., :count]
        weighted = cells._loadings.mT[:, None] * self._weight[:, :, None]
        precision = weighted @ cells._loadings[:, None] + np.eye(common) / variance[..., None, count:]
        # The common shocks are root' (explained @ the rotated residual + standard normals).
        self._root = np.linalg.inv(np.linalg.cholesky(precision))
        self._explained = self._root @ weighted

    def precision(self, residual: Float[np.ndarray, "draw time case series"]) -> Precision:
        """The cells' distribution, for one or more cases of the residuals at their present values."""
        from scipy.linalg.lapack import dpotrf  # pyright: ignore[reportAttributeAccessIssue]

        rotated, count = self._cells.rotate(residual), int(self._cells.free.sum())
        root, score = (
            np.zeros((len(rotated), count, count)),
            np.zeros((len(rotated), count, rotated.shape[2])),
        )
        for date, cells, effect in self._cells._bands:
            weighted, explained = effect * self._weight[:, date, None], self._explained[:, date]
            if explained.size:
                weighted -= (effect @ explained.mT) @ explained
            root[:, cells, cells] += weighted @ effect.mT
            score[:, cells] -= weighted @ rotated[:, date].mT
        # LAPACK sees the transpose, and factors it in place.
        if count and any(dpotrf(one.T, lower=True, clean=False, overwrite_a=True)[1] for one in root):
            raise ValueError(
                "The latent values of the last rows cannot be drawn: in some draws the series move as one, or "
                "their variances overflow. Check the data for values in other units, and drop series that "
                "others determine."
            )
        sums = np.broadcast_to(self._cells._sums.T, (len(root), count, len(self._cells._sums)))
        centre, barred = np.split(
            _solve(root, np.concatenate([score, sums], axis=2), transposed=True), [score.shape[2]], axis=2
        )
        return Precision(root, centre, np.linalg.qr(barred)[0] if barred.size else barred)

    def shocks(
        self, residual: Float[np.ndarray, "draw time series"], noise: Float[np.ndarray, "draw time common"]
    ) -> Float[np.ndarray, "draw time shock"]:
        """A draw of the independent shocks that make these residuals, from standard normal `noise`."""
        rotated = self._cells.rotate(residual)
        common = (self._root.mT @ (self._explained @ rotated[..., None] + noise[..., None]))[..., 0]
        return np.concatenate([rotated - common @ self._cells._loadings.mT, common], axis=2)


def one_thread() -> AbstractContextManager:
    """A context for this algebra. On matrices so small, the threads of NumPy and SciPy only wait for each other."""
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")
    return ThreadpoolController()


def independent_rows(matrix: Float[np.ndarray, "row column"]) -> Int[np.ndarray, " kept"]:
    """The rows that the rows before them do not determine."""
    used = np.flatnonzero(matrix.any(axis=1))
    # Each published sum usually ends in a cell of its own, which settles it.
    if len(used) < 2 or len(np.unique(np.argmax(matrix[used, ::-1] != 0, axis=1))) == len(used):
        return used
    basis, kept = np.zeros((0, matrix.shape[1])), []
    for number in used:
        rest = matrix[number] - (basis @ matrix[number]) @ basis
        rest -= (basis @ rest) @ basis
        if (size := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(matrix[number]):
            basis = np.vstack([basis, rest / size])
            kept.append(number)
    return np.array(kept, int)


def _inverse(own: Float[np.ndarray, "draw series shock"]) -> np.ndarray:
    if own.shape[1] != own.shape[2] or (np.linalg.slogdet(own)[0] == 0).any():
        raise ValueError(
            "The latent values of the last rows cannot be drawn, because the first shocks of the error model, one "
            "for each series, do not move all the series; put any common shocks last in its impact."
        )
    # Pivoting would otherwise go by the series' units.
    size = np.linalg.norm(own, axis=2, keepdims=True)
    return np.linalg.inv(own / size) / size.mT


def _solve(root: np.ndarray, values: np.ndarray, transposed: bool) -> np.ndarray:
    """U⁻¹ or U⁻ᵀ times `values`. NumPy has no batched triangular solve."""
    from scipy.linalg.blas import dtrsm  # pyright: ignore[reportAttributeAccessIssue]

    solved = np.array(np.broadcast_to(values, (len(root), *values.shape[-2:])), order="C")
    for upper, one in zip(root, solved, strict=True) if solved.size else ():
        dtrsm(1.0, upper.T, one.T, side=1, lower=True, trans_a=transposed, overwrite_b=True)
    return solved
