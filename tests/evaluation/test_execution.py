import psutil
import pytest
import xarray as xr

import jvar
from jvar import settings
from jvar.cli.flags import Flags
from jvar.evaluation.store import WindowStore
from jvar.settings import setting, spelled_by
from tests.evaluation.results import SV_MODEL, quiet, reference

distributed = pytest.importorskip("distributed")

MODELS = {"rw": jvar.RandomWalk(), "sv": SV_MODEL}


def loopback(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


def test_a_cluster_gives_the_same_results():
    expected = reference()
    with loopback(processes=False) as cluster, distributed.Client(cluster) as client:
        xr.testing.assert_identical(quiet(MODELS, client=client), expected)


def test_a_worker_words_a_failure_for_whoever_sent_the_window(monkeypatch):
    def refuse(*_):
        # A worker on another machine knows nothing of the sender's program.
        # The end of `spelled_by` undoes this; monkeypatch would put the flags back for later tests.
        settings._of_program = None
        raise ValueError(f"Raise {setting('draws')}.")

    monkeypatch.setattr("jvar.evaluation.window.score_benchmark", refuse)
    with loopback(processes=False) as cluster, distributed.Client(cluster) as client:
        with spelled_by(Flags(frozenset({"--draws"}))), pytest.raises(ValueError, match="Raise --draws"):
            quiet({"rw": jvar.RandomWalk()}, client=client)
        with pytest.raises(ValueError, match="Raise draws="):
            quiet({"rw": jvar.RandomWalk()}, client=client)


@pytest.mark.slow
def test_killing_a_worker_within_a_block_changes_nothing(tmp_path, monkeypatch):
    expected, save, killed = reference(), WindowStore.save, []
    with loopback(processes=True) as cluster, distributed.Client(cluster) as client:
        pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}

        submit, futures = client.submit, {}

        def submit_and_note(function, window, previous, **options):
            futures[window.name, window.origin] = submit(function, window, previous, **options)
            return futures[window.name, window.origin]

        def save_and_kill(store, window, outcome):
            save(store, window, outcome)
            if (window.name, window.origin) == ("sv", 113):
                # This worker holds the only copy of the chains from which the next window starts.
                ((holder,),) = client.who_has([futures["sv", 113]]).values()
                killed.append(psutil.Process(pids[holder]))
                killed[0].kill()

        monkeypatch.setattr(client, "submit", submit_and_note)
        monkeypatch.setattr(WindowStore, "save", save_and_kill)
        result = quiet(MODELS, client=client, store=tmp_path)
        assert not killed[0].is_running()
    xr.testing.assert_identical(result, expected)
