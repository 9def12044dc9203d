"""The way that chains run on an accelerator, with the CPU standing in for it."""

import jax
import numpy as np
import pytest

import jvar
from jvar.fitting import loop
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling import chains, choice, devices
from jvar.sampling.binding import Options
from jvar.sampling.cluster import SharedChains
from tests.fitting.cases import DATA, FUSED, PLAIN, RUN, assert_same_draws

FIVE = RUN | {"chains": 5}


@pytest.fixture
def on_a_device(monkeypatch):
    """Switches to that way, and lists what is compiled there, as (chains at a time, turns)."""
    lower, compiled = devices.lower_chunk, []

    def switch():
        monkeypatch.setattr(chains, "_is_one_cpu", lambda _: False)
        monkeypatch.setattr(
            devices, "lower_chunk", lambda *given: compiled.append(given[4:]) or lower(*given)
        )
        return compiled

    return switch


@pytest.mark.thorough
def test_a_fit_there_has_the_same_chains_and_resumes_from_a_store(on_a_device, tmp_path):
    expected = jvar.fit(PLAIN, DATA, draws=7, **FIVE)
    on_a_device()
    found = jvar.fit(PLAIN, DATA, draws=7, **FIVE)
    np.testing.assert_allclose(found.posterior["coef"], expected.posterior["coef"], rtol=1e-6, atol=1e-8)
    assert all(type(one) is np.ndarray for one in found._checkpoint.arrays.values())
    for draws in (2, 7):
        stored = jvar.fit(PLAIN, DATA, draws=draws, store=tmp_path / "run", **FIVE)
    assert_same_draws(stored, found)


def test_states_go_to_the_device_once_and_come_back_only_at_the_end(on_a_device, monkeypatch):
    on_a_device()
    monkeypatch.setattr(loop, "CHUNK_SECONDS", 1e-9)
    moves = []

    def spy(real):
        def move(tree, *more):
            parts = jax.tree.leaves(tree, is_leaf=lambda part: hasattr(part, "fault"))
            moves.extend(real.__name__ for part in parts if hasattr(part, "fault"))
            return real(tree, *more)

        monkeypatch.setattr(jax, real.__name__, move)

    spy(jax.device_put)
    spy(jax.device_get)
    jvar.fit(PLAIN, DATA, draws=7, **FIVE)
    assert moves == ["device_put", "device_get"]


@pytest.mark.slow
def test_a_fault_there_keeps_every_earlier_draw(on_a_device):
    on_a_device()
    with pytest.raises(jvar.SamplingError, match="sweep 30") as caught:
        jvar.fit(FUSED, DATA, draws=50, **RUN)
    assert_same_draws(caught.value.fit, jvar.fit(FUSED, DATA, draws=12, **RUN))


@pytest.mark.slow
def test_chains_take_turns_where_the_device_is_too_small_for_all_and_are_refused_if_that_fails(
    on_a_device, monkeypatch
):
    compiled, steps = on_a_device(), np.array([2, 1], np.int32)
    with chains.sampling_context():
        sampler = make_sampler(PLAIN, checked_panel(PLAIN, DATA))

        def advance(free):
            monkeypatch.setattr(devices, "free_bytes", lambda _: free / devices._USABLE)
            some = SharedChains(sampler.kernel, sampler.problem, 0, 5)
            draws = some.advance(some.start(), 0, steps, 2)[1]["coef"]
            use = some._local._spread._run.memory_analysis()
            return draws, use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes

        expected, whole = advance(np.inf)
        found, part = advance(0.9 * whole)
        assert part <= 0.9 * whole
        assert compiled[0] == (5, 1) and compiled[-1][1] > 1
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        with pytest.raises(ValueError, match=r"5 chains on each cpu would take .* GB .*lower chains="):
            advance(1000)


def test_free_memory_is_the_devices_limit_less_what_is_in_use():
    class Card:
        def memory_stats(self):
            return {"bytes_limit": 60, "bytes_in_use": 2}

    assert devices.free_bytes(Card()) == 58
    assert devices.free_bytes(jax.devices()[0]) == np.inf


@pytest.mark.parametrize(
    ("backend", "kernel", "errors", "expected"),
    [
        ("cpu", False, jvar.CholeskySV(), "collapsed"),
        ("gpu", True, jvar.CholeskySV(), "collapsed"),
        ("gpu", False, jvar.CholeskySV(), "precision"),
        ("gpu", False, jvar.FactorSV(0), "collapsed"),
        ("gpu", False, jvar.FactorSV(1), "collapsed"),
    ],
)
def test_auto_avoids_a_plain_scan_of_coupled_equations_on_a_gpu(
    backend, kernel, errors, expected, monkeypatch
):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(choice, "has_kernel", lambda *_: kernel)
    model = jvar.VAR(1, prior=jvar.DirichletLaplace(), errors=errors)
    panel = checked_panel(model, np.random.default_rng(0).normal(size=(90, 35)))
    with jax.enable_x64(True):
        assert jvar.model.bind(model, panel, Options()).solver.name == expected
