"""What only a fresh process can show: imports, the disk cache, several devices, several processes, and kills."""

import os
import signal
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import jvar
from tests.fitting.cases import DATA, FACTOR, PLAIN, RUN, assert_same_draws

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

PREAMBLE = """
import sys, jax, jvar
from tests.fitting.cases import *
"""


def start(code, *arguments, preamble=PREAMBLE, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", preamble + textwrap.dedent(code), *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    try:
        output, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return output


@pytest.mark.thorough
def test_importing_starts_no_backend_and_neither_it_nor_a_fit_changes_a_setting():
    code = """
        import os, jax, numpy as np
        from jax._src import xla_bridge
        def settings():
            return dict(jax.config.values), np.geterr(), np.get_printoptions(), dict(os.environ)
        before = settings()
        import jvar
        model = jvar.VAR(1, prior=jvar.Fixed(), errors=jvar.Wishart())
        assert not xla_bridge.backends_are_initialized()
        assert settings() == before
        jvar.fit(model, jvar.simulate(2, 30).data, draws=1, burn=0, chains=1)
        assert settings()[:3] == before[:3]
        assert jax.numpy.ones(1).dtype == np.float32
    """
    finish(start(code, preamble=""))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model",
    [
        pytest.param("PLAIN", marks=pytest.mark.quick),
        pytest.param(
            "jvar.VAR(2, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart())", marks=pytest.mark.slow
        ),
        pytest.param(
            "jvar.VAR(2, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV())", marks=pytest.mark.slow
        ),
    ],
)
def test_a_second_process_neither_traces_nor_compiles_and_has_the_same_draws(tmp_path, model):
    code = f"""
        events = []
        jax.monitoring.register_event_duration_secs_listener(lambda event, _, **of: events.append((event, of)))
        other = [jvar.fit({model}, DATA * 2, draws=2, **RUN) for _ in range(int(sys.argv[1]))]
        fit = jvar.fit({model}, DATA, draws=3, **RUN)
        work = [event for event, of in events if "/compile/" in event and of["fun_name"] != "_instance"]
        print(len(work), fit.posterior["coef"].to_numpy().tobytes().hex())
    """
    folders = {"JVAR_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
    first, second = (finish(start(code, n, PYTHONHASHSEED=str(n), **folders)).split() for n in (0, 1))
    assert int(first[0]) > 0
    assert second == ["0", first[1]]


@pytest.mark.slow
def test_a_second_process_with_several_devices_does_not_compile_the_sampler(tmp_path):
    code = """
        events = []
        jax.monitoring.register_event_duration_secs_listener(lambda event, _, **of: events.append((event, of)))
        fit = jvar.fit(PLAIN, DATA, draws=3, **RUN)
        names = [of["fun_name"] for event, of in events if "backend_compile" in event]
        print(any("on_one" in name for name in names), fit.posterior["coef"].to_numpy().tobytes().hex())
    """
    settings = {"JVAR_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": "", "JAX_NUM_CPU_DEVICES": "3"}
    first, second = (finish(start(code, **settings)).split() for _ in range(2))
    assert (first[0], second) == ("True", ["False", first[1]])


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["PLAIN", pytest.param("FACTOR", marks=pytest.mark.slow)])
def test_chains_that_do_not_divide_among_devices_are_the_same_chains(tmp_path, model):
    code = f"""
        assert jax.local_device_count() == 3
        for draws in (2, 4):
            jvar.fit({model}, DATA, draws=draws, burn=2, chains=5, store=sys.argv[1])
    """
    finish(start(code, tmp_path / "run", JAX_NUM_CPU_DEVICES="3"))
    spread = jvar.load(tmp_path / "run")
    for name, draws in jvar.fit(spread.model, DATA, draws=4, burn=2, chains=5).posterior.data_vars.items():
        np.testing.assert_allclose(spread.posterior[name], draws, rtol=1e-6, atol=1e-8)


@pytest.mark.thorough
def test_two_processes_share_the_chains_a_store_and_every_refusal(tmp_path):
    code = """
        import itertools, pytest
        number, address, folder = int(sys.argv[1]), sys.argv[2], sys.argv[3]
        jax.config.update("jax_cpu_collectives_implementation", "gloo")
        jax.distributed.initialize(
            address, 2, number, coordinator_bind_address=address, cluster_detection_method="deactivate"
        )
        run = RUN | {"chains": 3}
        # As on NFS, process 1 sees each of the leader's writes only at its third look.
        from jvar.fitting import streaming
        from jvar.sampling import cluster
        cluster._PAUSES, stamp, looks = (0, 0), streaming.stamp, itertools.count(1)
        streaming.stamp = lambda path: stamp(path / "absent" if number and next(looks) % 3 else path)
        jvar.save(jvar.fit(PLAIN, DATA, draws=6, **run), f"{folder}/memory {number}")
        jvar.fit(PLAIN, DATA, draws=2, store=f"{folder}/run", **run)
        jvar.save(jvar.fit(PLAIN, DATA, draws=6, store=f"{folder}/run", **run), f"{folder}/stored {number}")
        with pytest.raises(ValueError, match="different models, data or settings"):
            jvar.fit(PLAIN, DATA + number, draws=6, **run)
        with pytest.raises(ValueError, match="shared disk"):
            jvar.fit(PLAIN, DATA, draws=6, store=f"{folder}/local {number}", **run)
        with pytest.raises((ValueError, RuntimeError), match="chains=3|Process 0 stopped"):
            jvar.fit(PLAIN, DATA, draws=6, store=f"{folder}/run", **RUN)
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    processes = [start(code, number, address, tmp_path) for number in range(2)]
    try:
        for process in processes:
            finish(process)
    finally:
        for process in processes:
            process.kill()
    alone = jvar.fit(PLAIN, DATA, draws=6, **RUN | {"chains": 3})
    for name in ("run", "memory 0", "memory 1", "stored 0", "stored 1"):
        assert_same_draws(jvar.load(tmp_path / name), alone)


@pytest.mark.slow
def test_a_run_killed_again_and_again_resumes_to_the_draws_of_an_unbroken_run(tmp_path):
    code = """
        import itertools, os, signal, threading
        from jvar.fitting import loop
        loop.CHUNK_SECONDS = 1e-9
        moments, last, delay = itertools.count(), int(sys.argv[2]), float(sys.argv[3])
        def kill():
            os.kill(os.getpid(), signal.SIGKILL)
        def watch(event, arguments):
            if event == "os.rename" and sys.argv[1] in str(arguments[0]) and next(moments) == last:
                threading.Timer(delay, kill).start() if delay else kill()
        sys.addaudithook(watch)
        jvar.fit(FACTOR, DATA, draws=200, store=sys.argv[1] + "/run", **RUN)
    """
    whole = jvar.fit(FACTOR, DATA, draws=200, **RUN)
    for last, delay in [(5, 0), (70, 0), (61, 0), (40, 0.013), (37, 0), (90, 0.11)]:
        finish(start(code, tmp_path.resolve(), last, delay), -signal.SIGKILL)
    assert jvar.load(tmp_path / "run").posterior.sizes["draw"] > 0
    assert_same_draws(jvar.fit(FACTOR, DATA, draws=200, store=tmp_path / "run", **RUN), whole)


@pytest.mark.slow
def test_a_write_that_the_system_cuts_short_leaves_a_store_that_resumes(tmp_path):
    code = """
        import pytest, resource
        jvar.fit(PLAIN, DATA, draws=3, store=sys.argv[1], **RUN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        with pytest.raises(OSError, match="Could not write"):
            jvar.fit(PLAIN, DATA, draws=300, store=sys.argv[1], **RUN)
    """
    finish(start(code, tmp_path / "run"))
    whole, part = jvar.fit(PLAIN, DATA, draws=300, **RUN), jvar.load(tmp_path / "run")
    assert_same_draws(part, whole, part.posterior.sizes["draw"])
    assert_same_draws(jvar.fit(PLAIN, DATA, draws=300, store=tmp_path / "run", **RUN), whole)
