import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jvar import blocks
from jvar.regression import scan_kernel
from tests.gpu.forms import gpu_forms

pytestmark = pytest.mark.quick

RNG = np.random.default_rng(0)
X, RESPONSE = RNG.normal(size=(20, 30)), RNG.normal(size=(2, 20))
KERNEL = scan_kernel.scan_in_kernel


def move(key, single=False):
    current = jnp.zeros((2, 30))
    return blocks.update_collapsed(key, current, X, RESPONSE, 1.0, 0.1, block=2, single_precision=single)[0]


def traced(single=False):
    return jax.jit(lambda key: move(key, single)).trace(jax.random.key(0))


@pytest.fixture(autouse=True)
def with_an_accelerator(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    scan_kernel._passes_check.cache_clear()
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield
    scan_kernel._passes_check.cache_clear()


@pytest.mark.parametrize("single", [False, True])
def test_a_kernel_that_passes_is_used_and_is_checked_only_once(single):
    with gpu_forms():
        assert all("pallas_call" in str(traced(single).jaxpr) for _ in range(2))
    assert scan_kernel._passes_check.cache_info()[:2] == (1, 1)


def slightly_wrong(design, weight, weighted, offers):
    return KERNEL(design, weight * (1 + 1e-9), weighted, offers)


def never_accepting(design, weight, weighted, offers):
    new, accepted, weighted = KERNEL(design, weight, weighted, offers)
    return new, accepted & False, weighted


def not_a_number(design, weight, weighted, offers):
    return KERNEL(design, weight, weighted * jnp.nan, offers)


@pytest.mark.parametrize("faulty", [slightly_wrong, never_accepting, not_a_number])
def test_a_wrong_kernel_is_left_out_with_a_warning(faulty, monkeypatch):
    monkeypatch.setattr(scan_kernel, "scan_in_kernel", faulty)
    with gpu_forms(), pytest.warns(RuntimeWarning, match="differ from the plain form"):
        assert "pallas_call" not in str(traced().jaxpr)


def test_a_device_that_cannot_compile_the_kernel_gets_one_warning_and_the_plain_draws(monkeypatch):
    # Outside the interpreter, the CPU is such a device.
    with pytest.warns(RuntimeWarning, match="failed its check.*JVAR_GPU_KERNEL=0"):
        found = traced().lower().compile()(jax.random.key(0))
    assert "pallas_call" not in str(traced().jaxpr)
    monkeypatch.undo()
    np.testing.assert_allclose(found, jax.jit(move)(jax.random.key(0)), rtol=1e-10)


def test_a_process_with_a_gpu_can_still_run_the_step_on_its_cpu(monkeypatch):
    monkeypatch.setattr(scan_kernel, "has_kernel", lambda *_: True)
    both = traced()
    assert "pallas_call" in str(both.jaxpr)
    found = both.lower().compile()(jax.random.key(0))
    monkeypatch.undo()
    np.testing.assert_allclose(found, jax.jit(move)(jax.random.key(0)), rtol=1e-10)


def test_the_switch_leaves_out_the_kernel_and_its_check(monkeypatch):
    monkeypatch.setenv("JVAR_GPU_KERNEL", "0")
    assert "pallas_call" not in str(traced().jaxpr)
