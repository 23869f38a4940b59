import numpy as np
import pytest
import xarray as xr

from jaxwall.plots.scans import plot_scan
from jaxwall.plots.style import figure


def drawn(dimensions, values, **coordinates):
    values = np.array(values, float)
    fields = {"delta_r": values, "error": 0 * values, "converged": values != 9}
    results = xr.Dataset({name: (dimensions, a) for name, a in fields.items()}, coordinates)
    ax = plot_scan(results, figure().add_subplot())
    ax.figure.draw_without_rendering()
    return ax


def test_a_curve_is_sorted_and_leaves_out_what_did_not_converge():
    ax = drawn(("rate", "mass"), [[3, 1, 9]], rate=[1], mass=[30, 10, 20])
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[10, 1], [20, np.nan], [30, 3]])
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), [[20, 9]])
    assert "1 of 3 did not converge" in ax.get_title("right")


def test_a_map_puts_each_value_at_its_place():
    mass = ("mass", [1, 10, 100], {"spacing": "logspace"})
    ax = drawn(("rate", "mass"), [[1, 2, 3], [4, 9, 6]], rate=[2, 1], mass=mass)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("rate", "mass", "log")
    assert ax.collections[0].get_array().tolist() == [[4, 1], [None, 2], [6, 3]]


def test_a_table_of_two_columns_is_a_cloud():
    ax = drawn("point", [1, 9, 3], rate=("point", [1, 2, 3]), mass=("point", [6, 5, 4]))
    assert ax.collections[0].get_offsets().tolist() == [[1, 6], [3, 4]]
    assert ax.collections[0].get_array().tolist() == [1, 3]


def test_a_result_of_nothing_but_failures_is_drawn():
    ax = drawn(("rate", "mass"), np.full((2, 2), 9), rate=[1, 2], mass=[1, 2])
    assert "4 of 4" in ax.get_title("right")


def test_three_dimensions_are_refused():
    with pytest.raises(ValueError, match="this scan has 3: a, b, c"):
        drawn(("a", "b", "c"), np.ones((2, 2, 2)))


@pytest.mark.parametrize(
    ("observable", "field", "label"),
    [
        ("transition", "nucleation_temperature", "$T_n$ [GeV]"),
        ("baryogenesis", "value", "$n_B/s$"),
        ("pressure", "value", "pressure"),
        ("s_matrix", "delta_r", r"$\Delta R$"),
    ],
)
def test_each_observable_is_drawn_under_its_own_name(observable, field, label):
    fields = {field: [1.0, 2.0], "error": [0.0, 0.0], "converged": [True, True]}
    variables = {name: ("rate", values) for name, values in fields.items()}
    results = xr.Dataset(variables, {"rate": [1, 2]}, {"observable": observable})
    ax = plot_scan(results, figure().add_subplot())
    assert (ax.get_ylabel(), ax.lines[0].get_ydata().tolist()) == (label, [1, 2])
