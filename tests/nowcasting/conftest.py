import pytest

from jvar.results.latent_cells import one_thread


@pytest.fixture(autouse=True)
def small_matrices():
    """The dense references are many times slower on several threads of a busy machine."""
    with one_thread():
        yield
