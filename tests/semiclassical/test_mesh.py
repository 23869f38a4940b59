import numpy as np
from numpy.testing import assert_allclose

from jaxwall.semiclassical.mesh import Survey


def test_given_edges_cost_one_panel_each_and_spare_slots_none():
    even = Survey(np.array([0.0, 8.0]), np.array([0.0, 1.0]), 1.0, False)
    edges = even.edges(7, np.array([0.5, 3.0, 9.0, 9.0, 9.0]))
    assert_allclose(edges, [0, 0.5, 2, 3, 4, 6, 8, 8], atol=1e-14)
