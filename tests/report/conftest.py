import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def undrawn(monkeypatch, tmp_path):
    """Figures are made and not rendered, which is most of a report's time. Yields the list of them."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    monkeypatch.chdir(tmp_path)
    yield figures
    plt.close("all")
