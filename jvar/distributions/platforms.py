"""Choosing the form of a step by the platform that it is compiled for.

A CPU does best with small loops whose data stay in its cache. On a GPU each trip of a loop launches kernels,
so it does best with a few wide steps, even if they do more arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")


def may_leave_cpu() -> bool:
    """Whether what is being traced could be compiled for an accelerator: this process's, or a described one."""
    described = jax.sharding.get_abstract_mesh().abstract_device
    return jax.default_backend() != "cpu" or (described is not None and described.platform != "cpu")


def by_platform(*arguments: Any, cpu: Callable[..., Result], gpu: Callable[..., Result]) -> Result:
    """`cpu(*arguments)` where compiled for a CPU, and `gpu(*arguments)` anywhere else.

    `platform_dependent` traces both, which a process without an accelerator is spared.
    """
    if not may_leave_cpu():
        return cpu(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=gpu)


def cpu_barrier(values: Result) -> Result:
    """Keep XLA from fusing across this point on a CPU. On a GPU that would only add launches."""
    return by_platform(values, cpu=jax.lax.optimization_barrier, gpu=lambda values: values)
