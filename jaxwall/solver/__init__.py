"""The χ equations and their solution. Other packages import from here, and from nowhere below.

`field` and `response` are the physics, `method/` is the numerical method, and `plumbing/` is what
JAX and the device ask for. Every name here works on one wall: `vmap` makes the batch.
"""

from .field import Point, State, chi_field, chiral, transmitted
from .method.accuracy import Reflection, Tolerance, abs2, difference
from .method.explicit import check_solver, each_point, reflect_with, solve_waves
from .method.survey import Survey, survey_of
from .plumbing.tiles import largest_batch
from .reflection import is_solution, reflect

__all__ = [
    "Point",
    "Reflection",
    "State",
    "Survey",
    "Tolerance",
    "abs2",
    "check_solver",
    "chi_field",
    "chiral",
    "difference",
    "each_point",
    "is_solution",
    "largest_batch",
    "reflect",
    "reflect_with",
    "solve_waves",
    "survey_of",
    "transmitted",
]
