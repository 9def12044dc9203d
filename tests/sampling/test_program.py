"""`jax.clear_caches` stands for a new process here. tests/fitting/test_processes.py starts real ones."""

import pickle
from collections import Counter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jvar
from jvar.distributions import elementary, grid
from jvar.priors.base import Prior, PriorState
from jvar.sampling import cache, executables, own_code, program, surroundings
from jvar.sampling.chunk import run_chunk, start_chain
from jvar.sampling.program import Program, compiled
from tests.fits import small_data

pytestmark = pytest.mark.quick

OUTSIDE = {}


def use_jax_cache(folder):
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    """Counts of traces and compilations, with an empty cache."""
    monkeypatch.setenv("JVAR_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JVAR_CACHE_MB", raising=False)
    counts, before = Counter(), jax.config.values["jax_compilation_cache_dir"]
    for owner, name in ((program._Instance, "_trace"), (executables, "compile_and_keep")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, f=real, n=name: counts.update([n]) or f(*given))
    use_jax_cache(None)
    new_process()
    with jax.enable_x64(True):
        yield lambda: (counts.pop("_trace", 0), counts.pop("compile_and_keep", 0))
    use_jax_cache(before)
    new_process()


def new_process():
    jax.clear_caches()
    own_code._first_digests.clear()
    own_code._changed.clear()


def pick():
    """jvar's own code, which reaches `elementary` through another module."""
    return int(compiled(grid.pick_category)(np.float64(0.3), np.log([0.2, 0.2, 0.6])))


def apply(static, *arguments):
    return static(*arguments)


def test_own_code_is_traced_and_compiled_once(work):
    assert (pick(), work()) == (1, (1, 1))
    new_process()
    assert (pick(), work()) == (1, (0, 0))


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (elementary, "_PADE", [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
        (grid, "exp", elementary.log),
        (grid, "exp", lambda x: x),
        (elementary.polynomial, "__code__", (lambda coefficients, x: x).__code__),
    ],
)
def test_a_change_to_own_code_is_seen_and_does_not_outlast_itself(work, module, name, value):
    pick(), work(), new_process()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, value)
        pick()
        assert work() == (1, 1)
    new_process()
    assert (pick(), work()) == (1, (0, 0))


def test_a_trace_that_jax_remembers_is_not_filed_under_newer_code(work, monkeypatch):
    function, arguments = compiled(elementary.polynomial), ([1.0, 2.0], np.ones(2))
    function(*arguments), elementary.log(np.ones(100))
    monkeypatch.setattr(elementary, "_SMALLEST", 2.0)
    assert compiled(elementary.log)(np.ones(100))[0] == 0
    new_process()
    assert compiled(elementary.log)(np.ones(100))[0] == -np.inf


def test_a_replacement_that_was_undone_does_not_reach_later_processes(work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elementary, "polynomial", lambda coefficients, x: 1 + 0 * x)
        compiled(elementary.exp)(np.ones(3))
    compiled(elementary.exp)(np.ones(3))
    new_process()
    np.testing.assert_allclose(compiled(elementary.exp)(np.ones(3)), np.e)


def test_the_settings_of_own_parts_are_told_apart(work):
    for mean, expected in [(0.0, (1, 1)), (3.0, (1, 1)), (0.0, (0, 0))]:
        new_process()
        ratio = Program(jvar.SV._log_level_ratio)(jvar.SV(mu=(mean, 1.0)), {"mu": 0.0}, 1.0)
        assert (ratio, work()) == (mean - 0.5, expected)


def test_an_edited_file_is_traced_again_but_the_same_program_is_not_compiled_again(work, monkeypatch):
    pick(), work(), new_process()
    monkeypatch.setattr(own_code, "_digest_files", lambda: "edited")
    assert (pick(), work()) == (1, (1, 0))


@pytest.mark.parametrize(
    "change", ["_versions", "_processor", "core_count", "XLA_FLAGS", "setting", "precision"]
)
def test_other_surroundings_get_their_own_executable(work, monkeypatch, change):
    function = compiled(elementary.polynomial)
    function([1.0, 2.0], np.ones(2)), work(), new_process()
    if change == "XLA_FLAGS":
        monkeypatch.setenv(change, " ")
    elif hasattr(surroundings, change):
        monkeypatch.setattr(surroundings, change, lambda: "other")
    with (
        jax.default_matmul_precision("float32" if change == "setting" else None),
        jax.enable_x64(change != "precision"),
    ):
        function([1.0, 2.0], np.ones(2))
    assert work() == (1, 1)


@pytest.mark.parametrize("size", [1, 5000])
def test_foreign_code_is_traced_again_and_compiled_only_if_what_it_uses_has_changed(work, size):
    def scale(x):
        return (x * OUTSIDE["weights"]).sum()

    for last, restart, expected in [(1, True, 1), (1, True, 0), (2, True, 1), (3, False, 1), (3, False, 0)]:
        OUTSIDE["weights"] = np.append(np.zeros(size), last)
        new_process() if restart else program.retrace_foreign_code()
        assert (Program(apply)(scale, np.float64(2)), work()) == (2 * last, (1, expected))


def test_functions_that_differ_only_in_the_argument_they_use_are_told_apart():
    assert [Program(apply)(f, 1.0, 2.0) for f in (lambda a, b: -a, lambda a, b: -b)] == [-1, -2]


def test_a_call_back_into_python_is_never_kept(tmp_path):
    for value in (1.0, 2.0):
        assert (
            Program(apply)(lambda x, v=value: jax.pure_callback(lambda _: np.float64(v), x, x), 0.0) == value
        )
    assert not list(tmp_path.rglob("jvar-*"))


@pytest.mark.parametrize("content", [None, pickle.dumps((b"no executable", 0, 0))])
def test_an_executable_that_is_lost_or_does_not_load_is_made_again(work, tmp_path, content):
    pick(), work(), new_process()
    largest = max(tmp_path.rglob("jvar-*"), key=lambda path: path.stat().st_size)
    cache.write(largest.name.removeprefix("jvar-"), content) if content else largest.unlink()
    assert (pick(), work()) == (1, (1, 1))
    new_process()
    assert (pick(), work()) == (1, (0, 0))


def test_an_executable_from_the_cache_of_jax_is_not_kept(tmp_path, monkeypatch):
    use_jax_cache(str(tmp_path / "jax"))
    for name, entries in (("first", 2), ("second", 1)):
        monkeypatch.setenv("JVAR_CACHE_DIR", str(tmp_path / name))
        new_process()
        assert pick() == 1
        assert len(list((tmp_path / name).rglob("jvar-*"))) == entries


def test_a_fit_sees_a_variable_that_changed_under_a_users_prior():
    class Tight(Prior):
        def prepare(self, layout):
            return layout.mask

        def init(self, key, context):
            return PriorState({}, {})

        def variance(self, state, context):
            return jnp.full(context.shape, OUTSIDE["variance"])

        def update(self, key, state, context, deviation):
            return state

    model, sizes = jvar.VAR(1, prior=Tight(), errors=jvar.FactorSV(0, jvar.Constant()), prior_mean=0), []
    for OUTSIDE["variance"] in (1.0, 1e-12):
        fit = jvar.fit(model, small_data().iloc[:, :1], draws=5, burn=0, chains=1)
        sizes.append(float(np.abs(fit.posterior["coef"][..., 0]).max()))
    assert sizes[0] > 1e-2 > 1e-4 > sizes[1]


def test_every_part_that_jvar_exports_can_be_known_without_tracing():
    parts = [one for one in vars(jvar).values() if isinstance(one, type) and issubclass(one, eqx.Module)]
    parts = [
        one for one in parts if one.__module__.split(".")[1] not in ("structural", "evaluation", "model")
    ]
    assert len(parts) > 10
    first = own_code.digest_code([run_chunk, start_chain, *parts])
    assert own_code.digest_code([run_chunk, start_chain, *parts]) == first
