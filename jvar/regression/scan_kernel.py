"""The scan over regressors as one GPU kernel, and the check that it must pass on the device before it is used."""

import functools
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jvar.distributions.platforms import may_leave_cpu
from jvar.regression.scan import Offers, Scanned, scan_plainly

# An equation's residuals stay in registers: 8 rows for each thread, in at most 16 warps of 32 threads.
_WARP, _ROWS_IN_A_WARP, _MOST_ROWS = 32, 256, 4096

# In the check, so many coefficients of each equation have offers that could go either way.
_CONTESTED = 16


def scan_regressors(design: Array, weight: Array, weighted: Array, offers: Offers) -> Scanned:
    """`scan_plainly`, by the kernel where that is compiled for CUDA and can be trusted."""
    arguments = design, weight, weighted, offers
    if not (may_leave_cpu() and has_kernel(len(design), design.shape[1], design.dtype)):
        return scan_plainly(*arguments)
    return jax.lax.platform_dependent(*arguments, cuda=scan_in_kernel, default=scan_plainly)


def has_kernel(regressors: int, rows: int, dtype: Any) -> bool:
    """Whether a scan of this size may use the kernel. If the process has an accelerator, it is first tried there."""
    if rows > _MOST_ROWS or os.environ.get("JVAR_GPU_KERNEL") == "0":
        return False
    return jax.default_backend() == "cpu" or _passes_check(regressors, rows, np.dtype(dtype))


def scan_in_kernel(design: Array, weight: Array, weighted: Array, offers: Offers) -> Scanned:
    """`scan_plainly` in one launch, with a program for each equation, and under `vmap` for each chain."""
    from jax.experimental import pallas
    from jax.experimental.pallas import triton

    (regressors, rows), equations = design.shape, len(weight)
    width = max(pallas.next_power_of_2(rows), _WARP)
    # The roots are taken here, where no step waits for them.
    steps = (jnp.sqrt(variance) * offers.noise for variance in (offers.kept, offers.proposed))
    table = jnp.stack([*offers[:-1], *steps], axis=-1)
    paths = jnp.pad(jnp.stack([weight, weighted], axis=1), ((0, 0), (0, 0), (0, width - rows)))
    results = [
        jax.ShapeDtypeStruct((equations, regressors), table.dtype),
        jax.ShapeDtypeStruct((equations, regressors), jnp.int32),
        jax.ShapeDtypeStruct((equations, width), paths.dtype),
    ]

    def own_row(array: Any) -> Any:
        return pallas.BlockSpec((None, *array.shape[1:]), lambda row: (row, *[0] * (array.ndim - 1)))

    new, accepted, weighted = pallas.pallas_call(
        _scan_equation,
        results,
        grid=(equations,),
        in_specs=[pallas.BlockSpec(design.shape, lambda _: (0, 0)), own_row(paths), own_row(table)],
        out_specs=[own_row(result) for result in results],
        compiler_params=triton.CompilerParams(num_warps=max(width // _ROWS_IN_A_WARP, 1), num_stages=1),
    )(design, paths, table)
    return new, accepted > 0, weighted[:, :rows]


def _scan_equation(design: Any, paths: Any, table: Any, new: Any, accepted: Any, weighted: Any) -> None:
    """One program of the kernel. Its arguments are references to memory, and the last three are its results."""
    (regressors, rows), weight = design.shape, paths[0]
    # Triton's vectors have 2ⁿ places. The spare ones read the last row again, and have no weight.
    dates = jnp.minimum(jnp.arange(len(weight), dtype=jnp.int32), rows - 1)

    def read(index: Array) -> tuple[Array, ...]:
        return design[index, dates], *(table[index, part] for part in range(table.shape[1]))

    def visit(index: Array, carry: tuple[Array, tuple[Array, ...]]) -> tuple[Array, tuple[Array, ...]]:
        # The next column is asked for first, so that it arrives while this one is worked on.
        following = read(jnp.minimum(index + 1, regressors - 1))
        running, (x, old, information, kept, proposed, threshold, kept_step, proposed_step) = carry
        score = jnp.sum(running * x).astype(old.dtype) + information * old
        accept = score * score * (proposed - kept) > threshold
        drawn = jnp.where(accept, proposed * score + proposed_step, kept * score + kept_step)
        new[index], accepted[index] = drawn, accept.astype(jnp.int32)
        return running - weight * x * (drawn - old).astype(x.dtype), following

    first = jnp.int32(0)
    weighted[...] = jax.lax.fori_loop(first, jnp.int32(regressors), visit, (paths[1], read(first)))[0]


@functools.cache
def _passes_check(regressors: int, rows: int, dtype: np.dtype) -> bool:
    # The caller is in the middle of a trace, and a new thread is outside it.
    with ThreadPoolExecutor(1) as pool:
        failure = pool.submit(_compare, regressors, rows, dtype).exception()
    if failure is not None:
        reason = str(failure).strip().partition("\n")[0][:200]
        warnings.warn(
            f"jvar's GPU kernel failed its check on this device ({type(failure).__name__}: {reason}). The plain form "
            "is used instead, which gives the same posterior and is slower. To skip the kernel and this "
            "warning, set the environment variable JVAR_GPU_KERNEL=0.",
            RuntimeWarning,
            stacklevel=2,
        )
    return failure is None


def _compare(regressors: int, rows: int, dtype: np.dtype) -> None:
    """Raise unless both forms give the same scan of a random problem, with two chains of three equations."""
    rng, lead = np.random.default_rng(0), (2, 3)
    design, weight = rng.normal(size=(regressors, rows)), rng.uniform(0.5, 2, (*lead, rows))
    information = weight @ np.square(design).T
    current, threshold, noise = rng.normal(size=(3, *lead, regressors))
    kept, proposed = rng.uniform(0.1, 0.9, (2, *lead, regressors)) / information
    # Among thousands of offers, one would be so close that rounding decides it.
    threshold[..., _CONTESTED:] *= 1e30
    paths = (part.astype(dtype) for part in (design, weight, weight * rng.normal(size=weight.shape)))
    arguments = *paths, Offers(current / rows**0.5, information, kept, proposed, threshold, noise)  # pyright: ignore[reportArgumentType]
    with jax.enable_x64(True):
        found, expected = (
            jax.device_get(jax.jit(jax.vmap(form, (None, 0, 0, 0)))(*arguments))
            for form in (scan_in_kernel, scan_plainly)
        )
    for name, one, other in zip(("coefficients", "acceptances", "residuals"), found, expected, strict=True):
        gap = np.abs(one - other.astype(float)).max()
        if not gap <= 1e3 * np.finfo(dtype).eps * np.abs(other).max():
            raise ArithmeticError(f"its {name} differ from the plain form's by {gap:.1e}")
