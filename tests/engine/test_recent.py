import jax
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.engine.recent import remembered


def test_equal_arrays_get_the_same_result_and_changed_ones_another():
    calls = []

    def doubled(array, times):
        calls.append(times)
        return array * times

    array = np.arange(3.0)
    first = remembered(doubled, array, 2)
    assert remembered(doubled, array.copy(), 2) is first
    array[0] = 5
    assert remembered(doubled, array, 2).tolist() == [10, 2, 4]
    assert remembered(doubled, array[:, None], 2).shape == (3, 1)
    assert remembered(doubled, array, 3).tolist() == [15, 3, 6]
    assert first.tolist() == [0, 2, 4]
    assert len(calls) == 4
    assert jax.grad(lambda x: remembered(doubled, x, 2))(1.0) == 2


@pytest.mark.parametrize("kind", ["function", "table"])
def test_walls_that_take_turns_in_a_loop_keep_their_own_results(kind):
    def wall(phase):
        if kind == "table":
            z = np.linspace(-12, 12, 481)
            return jw.Tabulated(z, jw.Kink(phase)(z))
        return jw.Custom(lambda x, phase: jw.Kink(phase).shape(x), phase)

    phases, energies = np.array([-1.0, 0.7]), np.array([1.1, 1.4])
    expected = jw.scatter(jw.Kink(phases), energies[:, None], 1.0).delta_r
    walls = [wall(phase) for phase in phases]
    found = [[jw.scatter(own, energy, 1.0).delta_r for own in walls] for energy in energies]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_function_that_calls_out_is_asked_anew():
    state = {"phase": -1.0}

    def shape(x):
        phase = jax.pure_callback(lambda: np.float64(state["phase"]), jax.typeof(np.float64(0)))
        return jw.Kink(phase).shape(x)

    wall = jw.Custom(shape)
    for state["phase"] in -1.0, 0.7:
        expected = float(jw.scatter(jw.Kink(state["phase"]), 1.1, 1.0).delta_r)
        assert jw.scatter(wall, 1.1, 1.0).delta_r == pytest.approx(expected, rel=1e-6)
