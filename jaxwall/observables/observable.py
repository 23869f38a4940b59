"""An observable as a task for the engine: sample the walls, and hand the profiles to a kernel.

The first turn samples to the tolerance. Points that need more get a second, on all that there is.
"""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from operator import add
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from ..checks import Domain, real_type
from ..engine import arrays
from ..engine.blocks import Found, Wanted
from ..engine.pieces import Sizes
from ..engine.stages import when, while_loop
from ..engine.tasks import Task
from ..engine.tiles import choose, each_tile, filled, with_shortcut
from ..numerics.segments import SEGMENT
from ..profile import ROOM, SIZES, Profile, Varying
from ..walls.base import Wall
from ..walls.sampling.calls import Needs
from ..walls.sampling.sources import Source, has_slopes_by_rows, sampled

Points = dict[str, Array]
"""A verb's numbers by name, each of shape (walls, n)."""

_LITTLE = 2 * SEGMENT  # The room that smooth walls need.
SKIPPED, FAILED, _FIRST, _EXACT = np.arange(-2, 2, dtype=np.int8)  # the turns
_TIGHTEST = 1e-30  # A goal of 0 stands for the second turn.
_OTHER_GOAL = 1 / 8  # That takes more panels wherever the sampling has a say in the error.
_HARMLESS = 0.5  # It lies in every domain, and stands in for a bad number, whose slope is NaN.


class Info(NamedTuple):
    """What a kernel says besides its values. One that says more has a tuple of its own."""

    error: ArrayLike
    converged: ArrayLike
    mesh: PyTree = None
    """What a derivative needs in order to take the same steps."""


class Solved(NamedTuple):
    values: PyTree
    info: PyTree
    is_coarse: ArrayLike = False
    """Where a finer profile would do better."""


class Attempt(NamedTuple):
    info: PyTree
    turn: Array | np.int8
    """That in which the result was found. It has `FAILED` if the wall has no profile."""


class _Request(NamedTuple):
    points: Points
    solved: Attempt | None = None
    """For a derivative."""
    weights: PyTree = None
    """For a gradient."""


class _Progress(NamedTuple):
    turns: Array
    wanted: Wanted
    found: Found


@dataclasses.dataclass(frozen=True)
class Observable(Task):
    """A subclass has the kernel, which takes a tile: profiles, and their points."""

    domains: ClassVar[Mapping[str, Domain]] = {}
    """A point with a number outside its domain is not wanted of the kernel, and has `failed`."""
    needs: ClassVar[Needs] = Needs(ROOM)
    """A kernel whose cost follows the room names none, and gets what suits each wall."""
    takes_matrices: ClassVar[bool] = False

    slopes: bool = dataclasses.field(default=False, kw_only=True)
    """Whether the profiles must resolve the derivatives by the walls' parameters."""

    is_other: bool = dataclasses.field(default=False, kw_only=True)
    """Whether derivatives are to come from another discretisation, which shows their error."""

    def differentiated(self) -> Task:
        return dataclasses.replace(self, slopes=True)

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=32, wide=2**15)

    @abc.abstractmethod
    def failed(self, points: Points) -> tuple[PyTree, PyTree]:
        """The values and the info of one point that has no result, as NumPy's arrays."""

    @abc.abstractmethod
    def kernel(self, profile: Profile, points: Points, wanted: Wanted) -> Solved:
        """What it gives where nothing is wanted is not used."""

    def goal(self, points: Points) -> Array | None:
        """The area of the wall that a panel may miss in the first turn, if there is to be one."""
        return None

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> PyTree:
        """One of the `parts` that add up to the values, with derivatives in one of the modes."""
        return self.kernel(profile, points, jnp.asarray(True))[0]

    def parts(self, info: PyTree) -> int | Array:
        return 1

    def tile(self, wanted: Wanted) -> int:
        return self.sizes.tile

    def effort(self, profile: Profile, points: Points) -> Array | None:
        """What rises with each point's cost."""
        return None

    def blank(self, walls: Wall, points: Points) -> tuple[PyTree, Attempt]:
        values, info = self.failed(points)
        return values, Attempt(info, FAILED)

    def solve(self, walls: Wall, points: Points, wanted: Wanted) -> tuple[PyTree, Attempt]:
        def attempt(source: Source, request: _Request, due: Wanted, turns: Array) -> tuple:
            values, info, is_coarse = self._each_tile(_solve, source.profile, request, due)[1]
            return is_coarse, None, (values, Attempt(info, arrays.where(due, turns, FAILED)))

        nothing = None, filled(self.blank(walls, points), wanted)
        return self._in_turn(attempt, walls, _Request(points), wanted, nothing)[1]

    def replay(self, walls: Wall, points: Points, wanted: Wanted, info: Attempt) -> PyTree:
        def attempt(source: Source, request: _Request, due: Wanted, _: Array) -> tuple:
            return False, *self._each_tile(_replay, source.profile, request, due)

        nothing = None, filled(self.failed(points)[0], wanted)
        return self._in_turn(attempt, walls, _Request(points, info), wanted, nothing)[1]

    def gradient(
        self, walls: Wall, points: Points, wanted: Wanted, info: Attempt, weights: PyTree
    ) -> Found:
        def attempt(source: Source, request: _Request, due: Wanted, _: Array) -> tuple:
            by_profile, by_points = self._each_tile(_gradient, source.profile, request, due)
            return False, source.pull(by_profile), by_points

        nothing = _no_gradient((walls, points))
        return self._in_turn(attempt, walls, _Request(points, info, weights), wanted, nothing)

    def _in_turn(
        self, attempt: Callable, walls: Wall, request: _Request, wanted: Wanted, found: Found
    ) -> Found:
        """`attempt(source, request, due, turns)` gives the points that need more, and its results.

        For a derivative each point waits for the turn in which its value was found.
        """
        if request.solved:
            wanted = wanted & (request.solved.turn >= _FIRST)

        def advance(walls: Wall, known: tuple, state: _Progress, room: int | None) -> _Progress:
            (goals, request), (turns, wanted, (by_walls, by_points)) = known, state
            needs = self.needs._replace(room=room, slopes=self.slopes)
            source = sampled(walls, wanted.any(axis=1), goals * (turns == _FIRST), needs)
            due = wanted & (is_sound := arrays.asarray(source.profile.is_sound))[:, None]
            if request.solved:
                due = due & (request.solved.turn <= turns[:, None])

            def taken() -> tuple[Wanted, Found]:
                needs_more, more, new = attempt(source, request, due, turns[:, None])
                # A wall with a fault must not spoil the gradient by what it shares with others.
                total = choose(due.any(axis=1), jax.tree.map(add, by_walls, more), by_walls)
                return wanted & (~due | needs_more), (total, choose(due, new, by_points))

            is_little = room == _LITTLE
            left, found = when(due.any(), taken, (wanted, state.found)) if is_little else taken()
            # A wall that lacked only room has its first turn again, unless the room sets the mesh.
            turns = turns + (is_sound | (not is_little or not self.needs.room)).astype(np.int8)
            return _Progress(turns, left & (turns <= _EXACT)[:, None], found)

        def to_the_end(walls: Wall, known: tuple, state: _Progress) -> _Progress:
            step = partial(advance, walls, known, room=self.needs.room)
            return while_loop(lambda state: state.wanted.any(), step, state)

        rows, goal = len(wanted), self.goal(request.points)
        if goal is None or has_slopes_by_rows(walls, self.slopes):  # A projection would smear them.
            start = _Progress(arrays.full(rows, _EXACT), wanted, found)
            return to_the_end(walls, (arrays.zeros(rows, real_type()), request), start).found
        goals = arrays.where(wanted, goal.astype(real_type()), np.inf).min(axis=1)
        known = (
            arrays.fmax(
                goals * np.float32(_OTHER_GOAL if self.is_other else 1), np.float32(_TIGHTEST)
            ),
            request,
        )
        # Much of a call's time would go into clearing the room, or into walking through it.
        shortcut, always = partial(advance, room=_LITTLE), not self.needs.room
        start = _Progress(arrays.full(rows, _FIRST), wanted, found)
        return with_shortcut(shortcut, to_the_end, walls, known, start, always).found

    def _each_tile(
        self, function: Callable, profile: Profile, request: _Request, wanted: Wanted
    ) -> Found:
        effort = partial(self.effort, profile, request.points)
        # An accelerator's memory goes with points × panels, unless the kernel takes segments.
        room = 0 if self.needs.room else profile.room
        most = max(self.sizes.wide * SIZES[0] // room, 1) if room > SIZES[0] else None
        own = self
        if self.slopes or self.is_other:  # What the kernel does not use must not compile it again.
            own = dataclasses.replace(
                self, slopes=False, is_other=self.is_other and function is not _solve
            )
        kernel = _Kernel(function, own)
        return each_tile(kernel, self.tile(wanted), profile, request, wanted, effort, most)


@dataclasses.dataclass(frozen=True)
class _Kernel:
    """Unlike a bound method, it equals its like, and so finds their compiled programs."""

    function: Callable[..., Found]
    observable: Observable

    def __call__(self, profile: Profile, request: _Request, wanted: Wanted) -> Found:
        points = request.points
        for name, domain in self.observable.domains.items():
            holds = domain.holds(points[name])
            points, wanted = (
                points | {name: jnp.where(holds, points[name], _HARMLESS)},
                wanted & holds,
            )
        return self.function(self.observable, profile, points, wanted, *request[1:])


def _solve(own: Observable, profile: Profile, points: Points, wanted: Wanted, *_: None) -> Found:
    values, info, is_coarse = own.kernel(profile, points, wanted)
    return None, (*or_failed(wanted, (values, info), own.failed(points)), wanted & is_coarse)


def _replay(
    own: Observable, profile: Profile, points: Points, wanted: Wanted, solved: Attempt, _: None
) -> Found:
    nothing, no_info = own.failed(points)
    info = or_failed(wanted, solved.info, no_info)

    def part(number: Array) -> PyTree:
        return or_failed(wanted, own.part(profile, points, info, number, reverse=False), nothing)

    return None, _total(part, own.parts(info), filled(nothing, wanted))


def _gradient(
    own: Observable, profile: Profile, points: Points, wanted: Wanted, solved: Attempt, by: PyTree
) -> Found:
    nothing, no_info = own.failed(points)
    info = or_failed(wanted, solved.info, no_info)

    def part(number: Array) -> Found:
        def values(varying: Varying, moved: Points) -> PyTree:
            found = own.part(profile.moved_to(varying), moved, info, number, reverse=True)
            return or_failed(wanted, found, nothing)

        return jax.vjp(values, profile.varying, points)[1](by)

    return _total(part, own.parts(info), (profile.varying, points))


def or_failed(wanted: Wanted, found: PyTree, failed: PyTree) -> PyTree:
    """What was found where it was wanted, and elsewhere a failure, all in the latter's types."""
    found = jax.tree.map(lambda a, like: a.astype(like.dtype), found, failed)
    return choose(wanted, found, failed)


def _total(part: Callable[[Array], PyTree], count: int | Array, like: PyTree) -> PyTree:
    if isinstance(count, int) and count == 1:
        return part(jnp.int32(0))
    nothing = jax.tree.map(jnp.zeros_like, like)
    return lax.fori_loop(0, count, lambda n, total: jax.tree.map(jnp.add, total, part(n)), nothing)


def _no_gradient(tree: PyTree) -> PyTree:
    moving = eqx.filter(tree, eqx.is_inexact_array)
    return jax.tree.map(lambda a: arrays.zeros(a.shape, a.dtype), moving)
