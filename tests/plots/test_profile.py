import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

import jaxwall as jw


def test_curves_and_samples_lie_on_the_wall():
    z = np.linspace(-6, 6, 121)
    wall = jw.Tabulated(z + 500, expit(2 * z) * np.exp(5j * expit(-2 * z)))
    ax = Figure().add_subplot()
    assert jw.plot_wall(wall, ax=ax) is ax
    _, modulus, phase, samples, sample_phases = (line.get_xydata().T for line in ax.lines)
    for (x, y), scale, sign in (
        (modulus, 1, 1),
        (samples, 1, 1),
        (phase, 5, -1),
        (sample_phases, 5, -1),
    ):
        shown = x > 496
        np.testing.assert_allclose(y[shown], scale * expit(2 * sign * (x[shown] - 500)), atol=1e-3)
    assert 494 < ax.get_xlim()[0] < 498 < 502 < ax.get_xlim()[1] < 506
