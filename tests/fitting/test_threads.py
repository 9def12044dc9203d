import pytest

import jvar
from jvar.fitting import threads
from tests.fitting.cases import DATA, assert_same_draws


@pytest.mark.thorough
def test_draws_that_threads_align_and_keep_are_the_same(monkeypatch):
    model, run = jvar.VAR(1, errors=jvar.FactorSV(2)), {"draws": 30, "burn": 5, "chains": 3}
    in_turn = jvar.fit(model, DATA, **run)
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    assert_same_draws(jvar.fit(model, DATA, **run), in_turn)
