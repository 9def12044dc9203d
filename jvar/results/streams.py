"""Random numbers that belong to a draw, whichever other draws are computed beside it.

Each number is a hash of the seed, the chain, the draw, its purpose and its place in the draw's array. The hash
is that of SplitMix64 (Steele, Lea and Flood 2014), whose n-th output needs none of the earlier ones.
"""

import math
import zlib
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from jaxtyping import UInt64

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))


class Streams:
    """One stream of random numbers for each draw of a batch. It implements `DrawRandom`.

    The first axis of every `size` is the draw. A draw's numbers fill the other axes in order, so a longer
    second axis leaves the first numbers as they were. Every call gives new numbers.
    """

    def __init__(self, keys: UInt64[np.ndarray, " draw"]) -> None:
        self._keys, self._calls = keys, 0

    # Type checkers would take any misspelt name for valid if they saw this.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(
                f"These random numbers belong to draws, and have no {name!r}: they are not a NumPy Generator. "
                "Use standard_normal(size), random(size), chisquare(df, size) or choice(values, size), with "
                "the number of draws first in size; a normal number is mean + sd * rng.standard_normal(size)."
            )

    @classmethod
    def seeded(cls, seed: int, *identity: int | np.ndarray) -> "Streams":
        """The streams of the draws that whole numbers, such as their chain and draw, tell apart."""
        return cls(_fold(np.zeros(1, np.uint64), seed, *identity))

    def branch(self, purpose: str, number: int | np.ndarray = 0) -> "Streams":
        """Independent streams for a purpose, such as the shocks of one path. They ignore earlier calls."""
        return Streams(_fold(self._keys, zlib.crc32(purpose.encode()), number))

    def take(self, draws: np.ndarray) -> "Streams":
        """The streams of some of the draws, from their beginning."""
        return Streams(self._keys[draws])

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each draw. They are slow to make, and faster for thousands of numbers each."""
        return [np.random.default_rng(key) for key in self._keys.tolist()]

    def random(self, size: tuple[int, ...]) -> np.ndarray:
        """Uniform numbers, strictly between 0 and 1."""
        return _uniform(self._bits(size))

    def standard_normal(self, size: tuple[int, ...], *, skip: int = 0) -> np.ndarray:
        """Normal numbers, which are those that a larger `size` would give after each draw's first `skip`."""
        return _normal(self._bits(size, skip))

    def choice(self, values: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        """Elements of `values`, all equally likely."""
        return np.asarray(values)[(self.random(size) * len(values)).astype(np.intp)]

    def chisquare(self, df: np.ndarray | float, size: tuple[int, ...]) -> np.ndarray:
        """χ² numbers with `df` degrees of freedom, which are broadcast to `size`."""
        if not np.all(np.isfinite(df) & (np.asarray(df) > 0)):
            raise ValueError("The degrees of freedom of χ² numbers must be positive and finite.")
        shape = np.broadcast_to(np.divide(df, 2), size).ravel()
        return 2 * _gamma(self._bits(size).ravel(), shape).reshape(size)

    def _bits(self, size: tuple[int, ...], skip: int = 0) -> np.ndarray:
        if not isinstance(size, tuple | list) or not size or size[0] != len(self._keys):
            raise ValueError(
                f"Random numbers belong to draws, so their size must be a tuple that starts with the number of "
                f"draws, here {len(self._keys)}, not {size!r}."
            )
        keys, self._calls = _fold(self._keys, self._calls), self._calls + 1
        places = np.arange(skip + 1, skip + 1 + math.prod(size[1:]), dtype=np.uint64)
        return _scramble(keys[:, None] + places * _STRIDE).reshape(size)


def normal_table(seeds: np.ndarray, first: int, rows: int, columns: int) -> np.ndarray:
    """For each seed, some rows of the sampler's `random.normal_table`, from the row `first` on."""
    places = np.arange(first * columns + 1, (first + rows) * columns + 1, dtype=np.uint64).reshape(
        rows, columns
    )
    radius, angle = (
        _uniform(_scramble(seeds.astype(np.uint64)[..., None, None] + (places + np.uint64(skip)) * _STRIDE))
        for skip in (0, 2**40)
    )
    # The sine, from the tangent of half its angle, which NumPy computes up to five times as fast.
    half = np.tan((angle - 0.5) * (np.pi / 2))
    return np.sqrt(-8 * np.log(radius)) * half / (1 + half * half)


def _scramble(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's one-to-one hash, in place."""
    shifted = np.empty_like(bits)
    for shift, multiplier in _ROUNDS:
        bits ^= np.right_shift(bits, shift, out=shifted)
        bits *= multiplier
    bits ^= np.right_shift(bits, 31, out=shifted)
    return bits


def _fold(keys: np.ndarray, *words: int | np.ndarray) -> np.ndarray:
    """New keys that depend on the old ones and on each of `words` in turn."""
    for word in words:
        keys = _scramble(keys + (np.atleast_1d(word).astype(np.uint64) + 1) * _STRIDE)
    return keys


def _uniform(bits: np.ndarray) -> np.ndarray:
    """The midpoints of 2⁵² equal cells of (0, 1), in place: 52 bits become the fraction of a number in [1, 2)."""
    bits >>= 12
    bits |= np.float64(1).view(np.uint64)
    values = bits.view(np.float64)
    values -= 1 - 2.0**-53
    return values


def _normal(bits: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    values = _uniform(bits)
    return ndtri(values, out=values)


def _gamma(keys: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Marsaglia and Tsang's (2000) method. Each number has its own key, so a rejection moves no other."""
    small = shape < 1
    centre = shape + small - 1 / 3
    values, pending, attempt = np.empty(len(keys)), np.arange(len(keys)), 0
    while len(pending):
        normal = _normal(_fold(keys[pending], 2 * attempt + 1))
        level = np.log(_uniform(_fold(keys[pending], 2 * attempt + 2)))
        own = centre[pending]
        root = 1 + normal / np.sqrt(9 * own)
        cube = root * root * root
        values[pending] = own * cube
        with np.errstate(invalid="ignore", divide="ignore"):
            accepted = level < normal**2 / 2 + own * (1 - cube + np.log(cube))
        pending, attempt = pending[~accepted], attempt + 1
    values[small] *= _uniform(_fold(keys[small], 0)) ** (1 / shape[small])
    return values
