import dataclasses
import re

import pytest
import xarray as xr

import jvar
from jvar.cli import main
from jvar.fitting import loop, running
from tests.fitting.cases import DATA, PLAIN, assert_same_draws, assert_same_fit, contents

RUN = {"draws": 120, "burn": 6, "chains": 2, "seed": 3}


@pytest.fixture
def demanding(monkeypatch):
    """A judge that passes a run once it is thinned by four."""

    def judged(keeper, task):
        return has_converged(keeper, task) and keeper.run.thin >= 4

    has_converged = running._has_converged
    monkeypatch.setattr(running, "passes", lambda table: True)
    monkeypatch.setattr(running, "_has_converged", judged)


def test_a_run_stops_when_diagnose_passes_it_and_not_before(capsys):
    fit = jvar.fit(PLAIN, DATA, draws=200, burn=0, chains=2, until="converged", minutes=5)
    lines = capsys.readouterr().err.splitlines()
    assert jvar.diagnose(fit).converged
    assert fit.posterior.sizes["draw"] == 200
    assert [line.endswith(" Converged.") for line in lines] == [False] * (len(lines) - 1) + [True]
    assert re.match(r"After 200 sweeps, the worst R-hat is \d", lines[0])


@pytest.mark.usefixtures("demanding")
@pytest.mark.parametrize("stored", [False, True])
def test_a_lengthened_run_has_the_draws_of_one_that_was_given_its_burn_and_thin(tmp_path, stored):
    fit = jvar.fit(PLAIN, DATA, until="converged", store=tmp_path / "run" if stored else None, **RUN)
    assert "after 96 of burn-in, thinned by 4" in repr(fit)
    assert_same_draws(fit, jvar.fit(PLAIN, DATA, **RUN | {"burn": 96, "thin": 4}))


@pytest.mark.usefixtures("demanding")
def test_a_run_that_runs_out_of_time_says_so_and_resumes_to_the_same_draws(tmp_path, monkeypatch):
    path, clock = tmp_path / "run", iter(range(10**6))
    whole = jvar.fit(PLAIN, DATA, until="converged", **RUN)
    with monkeypatch.context() as patch:
        # The clock jumps past the deadline once the run has been lengthened.
        patch.setattr(loop, "CHUNK_SECONDS", 1e-9)
        lengthen = running._lengthen
        patch.setattr(
            running,
            "_lengthen",
            lambda *given: (
                patch.setattr(loop.time, "monotonic", lambda: 1e12 + next(clock)) or lengthen(*given)
            ),
        )
        jvar.fit(PLAIN, DATA, store=path, **RUN | {"draws": 118})
        with pytest.warns(jvar.ConvergenceWarning, match="time ran out.* 46 draws.*same call again"):
            jvar.fit(PLAIN, DATA, until="converged", store=path, **RUN)
    assert_same_fit(jvar.fit(PLAIN, DATA, until="converged", store=path, **RUN), whole)
    before = contents(path)
    assert_same_fit(jvar.fit(PLAIN, DATA, until="converged", store=path, **RUN), whole)
    assert contents(path) == before


@pytest.mark.parametrize("stored", [False, True])
def test_time_that_runs_out_in_the_burn_in_still_leaves_some_draws(tmp_path, stored):
    with pytest.warns(jvar.ConvergenceWarning, match="time ran out"):
        fit = jvar.fit(
            PLAIN, DATA, until="converged", minutes=1e-9, chains=2, store=tmp_path / "run" if stored else None
        )
    assert_same_draws(fit, jvar.fit(PLAIN, DATA, draws=20, burn=2, chains=2))
    assert "NOT CONVERGED" in str(jvar.diagnose(fit))
    if stored:
        run = {"until": "converged", "chains": 2}
        assert_same_draws(jvar.fit(PLAIN, DATA, store=tmp_path / "run", **run), jvar.fit(PLAIN, DATA, **run))


def test_a_store_with_more_draws_than_asked_for_is_judged_whole_and_loses_none(tmp_path):
    whole = jvar.fit(PLAIN, DATA, draws=900, burn=50, chains=2, store=tmp_path / "run")
    assert_same_draws(
        jvar.fit(PLAIN, DATA, draws=5, chains=2, until="converged", store=tmp_path / "run"), whole
    )


@pytest.mark.parametrize(
    "settings", [{"until": "done"}, {"minutes": 5}, {"minutes": 0, "until": "converged"}]
)
def test_impossible_limits_are_refused_by_name(settings):
    with pytest.raises(jvar.SettingError) as caught:
        jvar.fit(PLAIN, DATA, **settings)
    assert caught.value.setting == next(iter(settings))


def test_the_command_runs_until_convergence_but_a_store_of_a_given_length_keeps_its_settings(
    tmp_path, capsys
):
    jvar.write_table(DATA.rename_axis("date"), tmp_path / "data.csv")
    model = "--lags", "2", "--prior", "Normal(0.5)", "--errors", "wishart", "--prior-mean", "0"

    def fitted(store, *options):
        assert (
            main(["fit", str(tmp_path / "data.csv"), "--store", str(tmp_path / store), *model, *options]) == 0
        )
        return jvar.load(tmp_path / store), capsys.readouterr().err

    fit, said = fitted("new")
    assert "Converged." in said
    assert fit.posterior.sizes["draw"] == 1000
    short, said = fitted("old", "--draws", "5", "--burn", "7", "--thin", "2", "--chains", "2", "--seed", "4")
    resumed, more = fitted("old")
    assert "Converged." not in said + more
    assert dataclasses.astuple(resumed._run)[:4] == (2, 7, 2, 4)
    xr.testing.assert_identical(resumed.posterior.isel(draw=slice(5)), short.posterior)
    assert resumed.posterior.sizes["draw"] == 1000
    assert "Converged." in fitted("old", "--until", "converged")[1]
