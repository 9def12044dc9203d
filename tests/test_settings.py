import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jvar
from jvar import settings
from jvar.settings import Code, call_spelled, current_spelling, setting, spelled_by


def shout(name, value):
    return None if name == "quiet" else f"{name.upper()} {value}"


def test_python_reads_a_setting_as_it_would_be_typed():
    assert setting("thin") == "thin="
    assert setting("skip", [np.int64(3)]) == "skip=[3]"
    assert setting("sheet", None) == "sheet=None"
    assert setting("frequency", "M", to="read_data") == "frequency='M' to read_data"
    assert setting("errors", Code("Wishart()")) == "errors=Wishart()"


def test_a_programs_spelling_holds_in_its_threads_and_ends_with_it():
    with pytest.raises(KeyError), spelled_by(shout), ThreadPoolExecutor(1) as pool:
        assert pool.submit(setting, "thin", 2).result() == "THIN 2"
        assert setting("quiet", 2) == "quiet=2"
        raise KeyError
    assert setting("thin", 2) == "thin=2"


def test_a_task_has_its_senders_spelling_and_leaves_the_workers_alone():
    with spelled_by(shout):
        sent = current_spelling()
        assert call_spelled(None, setting, "thin", 2) == "thin=2"
    assert call_spelled(sent, setting, "thin", 2) == "THIN 2"
    assert setting("thin", 2) == "thin=2"


@pytest.mark.parametrize(
    ("check", "arguments", "name", "start"),
    [
        (settings.require_count, ("draws", 0), "draws", "draws must be a whole"),
        (settings.require_seed, (2**63,), "seed", "seed must be below"),
        (settings.require_number, ("sd", -1), "sd", "sd must be a finite number above 0, not -1"),
        (settings.require_pair, ("mu", (1, -1), "mean, sd"), "mu", "The second of mu"),
        (settings.require_choice, ("when", 1, ("at",)), "when", "when must be one of"),
    ],
)
def test_a_refusal_keeps_its_setting_and_notes_through_a_pickle(check, arguments, name, start):
    with pytest.raises(ValueError, match=f"^{start}") as caught:
        check(*arguments)
    caught.value.add_note("In the second model.")
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(error) is jvar.SettingError
    assert (error.setting, str(error), error.__notes__) == (name, str(caught.value), ["In the second model."])
