"""What XLA's CPU compiler is asked for. The options change the speed, and nothing else but rounding."""

import functools

import jax
import numpy as np

Wishes = tuple[tuple[str, int | str], ...]

_ANY_SIZE: Wishes = (
    # XLA holds back to 256 bits even where the processor has more.
    ("xla_cpu_prefer_vector_width", 512),
    # This order reuses buffers, which leaves XLA fewer small steps to hand from thread to thread.
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
)

# This pass drops optimisation barriers before loops are fused. Without it they keep code from being repeated.
_DROP_BARRIERS = "cse_barrier_expander"

FAST: Wishes = (*_ANY_SIZE, ("xla_disable_hlo_passes", _DROP_BARRIERS))

# In a small model, waking a second thread takes longer than the work that it is given. Its sums are short, and
# taking them in stages only adds loops to compile.
FAST_ON_ONE_THREAD: Wishes = (
    *_ANY_SIZE,
    ("xla_cpu_multi_thread_eigen", False),
    ("xla_disable_hlo_passes", f"{_DROP_BARRIERS},cpu-parallel-task-assigner,tree_reduction_rewriter"),
)

# Code that runs once takes far longer to optimise than to run.
RUN_ONCE: Wishes = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))


@functools.cache
def known_options(wishes: Wishes) -> dict[str, int | str]:
    """Those of the options that this version of XLA knows."""
    if not wishes or _are_known(dict(wishes)):
        return dict(wishes)
    return {name: value for name, value in wishes if _are_known({name: value})}


def _are_known(options: dict[str, int | str]) -> bool:
    try:
        jax.jit(lambda value: value, compiler_options=options).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
