"""What XLA's CPU compiler is asked for."""

import functools

import jax
import numpy as np

_WISHES = {
    # XLA holds back to 256 bits even where the processor has more.
    "xla_cpu_prefer_vector_width": 512,
    # This order reuses buffers, which leaves XLA fewer small steps to hand from thread to thread.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}

# In a small model, waking a second thread takes longer than the work that it is given.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


@functools.cache
def cpu_options(one_thread: bool = False) -> dict[str, int | str]:
    """The options that this version of XLA knows. They change the speed, and nothing else but rounding."""
    wishes = _WISHES | _ONE_THREAD if one_thread else _WISHES
    return {name: value for name, value in wishes.items() if _is_known({name: value})}


def _is_known(option: dict[str, int | str]) -> bool:
    try:
        jax.jit(lambda value: value, compiler_options=option).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
