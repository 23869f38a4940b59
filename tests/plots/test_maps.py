import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxwall as jw

MASS, WIDTH = np.geomspace(1, 100, 9), np.geomspace(0.01, 1, 7)


def draw(value, error):
    ax = Figure().add_subplot()
    assert jw.plot_flux_map(MASS, WIDTH, jw.Flux(value, error, error < 1), ax=ax) is ax
    return ax


def test_no_contours_of_noise():
    value = -np.exp(-MASS / 10) * WIDTH[:, None]
    ax = draw(value, np.where(MASS > 11, 1, 0 * value))
    drawn = np.vstack([path.vertices for part in ax.collections for path in part.get_paths()])
    assert drawn[:, 0].max() == pytest.approx(10)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["not resolved"]


def test_the_other_sign_is_marked():
    value = (70 - MASS) * WIDTH[:, None]
    hatched = draw(value, 0 * value).collections[-1]
    assert hatched.get_paths()[0].vertices[:, 0].min() == pytest.approx(70, abs=2)


def test_a_transposed_map_is_refused():
    with pytest.raises(ValueError, match="indexed by width and mass"):
        draw(np.ones((9, 7)), np.zeros((9, 7)))
