"""Running the forms that are meant for a GPU on the CPU, with the kernel in Pallas' interpreter."""

import functools
from contextlib import contextmanager

import jax
import pytest
from jax.experimental import pallas

from jvar.distributions import dense, platforms
from jvar.regression import scan_kernel

# Within this, `jit` does not reuse what it traced outside.
_APART = jax.make_user_context(False)


@contextmanager
def gpu_forms():
    def choose(*arguments, default, cuda=None, cpu=None):
        return (cuda or default)(*arguments)

    with pytest.MonkeyPatch.context() as patch, _APART(True):
        patch.setattr(jax.lax, "platform_dependent", choose)
        patch.setattr(pallas, "pallas_call", functools.partial(pallas.pallas_call, interpret=True))
        for module in (platforms, scan_kernel):
            patch.setattr(module, "may_leave_cpu", lambda: True)
        # Batched calls of LAPACK can hang a CPU.
        patch.setattr(dense, "by_platform", lambda *arguments, cpu, gpu: cpu(*arguments))
        yield


def in_both_forms(function, *arguments):
    """What `function` gives in the CPU's forms, and in the GPU's."""
    with jax.enable_x64(True):
        plain = jax.device_get(jax.jit(lambda *given: function(*given))(*arguments))
        with gpu_forms():
            return plain, jax.device_get(jax.jit(lambda *given: function(*given))(*arguments))
