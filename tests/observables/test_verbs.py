"""What follows from a verb's declaration."""

import inspect
import warnings

import numpy as np
import pytest

import jaxwall as jw
from jaxwall.cli import verbs
from jaxwall.observables.index import declarations
from jaxwall.scans.observables import OBSERVABLES

KINK = jw.Kink(-1.0)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((KINK, 1.2), {}, r"scatter\(\) missing .* 'mass'"),
        ((KINK, 1.2, 1.0, 1e-6), {}, "takes 3 positional arguments"),
        ((KINK, 1.2, 1.0), {"mass": 1.0}, "multiple values for argument 'mass'"),
        ((KINK, 1.2, 1.0), {"tol": 1.0}, "unexpected keyword argument 'tol'"),
    ],
)
def test_a_wrong_call_gets_pythons_own_error(arguments, options, cause):
    with pytest.raises(TypeError, match=cause):
        jw.scatter(*arguments, **options)


def test_none_is_no_number_unless_it_is_the_default():
    with pytest.raises(ValueError, match="mass must be a real number"):
        jw.s_matrix(KINK, 1.2, None)


def test_a_vev_that_is_nan_is_refused_for_a_batch_too():
    walls = jw.Singlet(np.array([0.1, 0.2]), width=0.05)
    with pytest.raises(ValueError, match=r"higgs_vev must be finite.*index 1"):
        jw.transport(walls, 100.0, 100.0, 0.1, higgs_vev=np.array([150.0, np.nan]))


@pytest.mark.parametrize("name", declarations())
def test_the_command_has_each_argument_as_an_option_with_help(name):
    command = verbs.command(name, declarations()[name])
    own = set(list(inspect.signature(getattr(jw, name)).parameters)[1:]) - {"solver"}
    assert own <= set(inspect.signature(command).parameters)
    assert [key for key in own if f"\n    {key}: " not in command.__doc__] == []
    verb = OBSERVABLES[name]
    assert {*verb.inputs, *verb.tolerances, *verb.settings} <= own
    assert {verb.principal, "error", "converged"} <= set(verb.fields)


def test_a_verb_with_no_printing_of_its_own_gets_a_table(monkeypatch, capsys):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    command = verbs.command("scatter", declarations()["scatter"])
    monkeypatch.undo()
    assert command("kink:delta_theta=-1", energy="1.2,1.5", mass="1") == 0
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    printed = [float(row[header.index("delta_r")]) for row in rows]
    np.testing.assert_allclose(printed, jw.scatter(KINK, np.array([1.2, 1.5]), 1.0).delta_r, 1e-8)


def test_a_warning_points_at_the_callers_line():
    walls = jw.Custom(lambda x, p: p * jw.Kink(-1.0).shape(x), np.array([1.0, 2.0]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jw.scatter(walls, 1.2, 1.0)
    assert [warning.filename for warning in caught] == [__file__]
