"""An observable as a task for the engine: sample the walls, and hand the profiles to a kernel.

The first turn samples to the tolerance. Points that need more get a second, on all that there is.
"""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from operator import add
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..checks import real_type
from ..engine import arrays
from ..engine.pieces import Sizes
from ..engine.stages import when, while_loop
from ..engine.tasks import Task
from ..engine.tiles import choose, each_tile, with_shortcut
from ..profile import ROOM, SIZES, Profile, Varying
from ..segments import SEGMENT
from ..walls.base import Wall
from ..walls.sampling.calls import Needs
from ..walls.sampling.sources import Source, sampled

Found = tuple[Any, Any]
"""By wall, and by point."""

_LITTLE = 2 * SEGMENT  # The room that smooth walls need.
_FAILED, _FIRST, _EXACT = np.int8(-1), np.int8(0), np.int8(1)  # the turns
_TIGHTEST = 1e-30  # A goal of 0 stands for the second turn.


class Notes(NamedTuple):
    own: Any
    """The kernel's."""
    turn: Any
    """That in which the result was found. It is negative if the wall has no profile."""


@dataclasses.dataclass(frozen=True)
class Observable(Task):
    """A subclass has the kernel, which takes a tile: profiles, and points of shape (walls, n)."""

    needs: ClassVar[Needs] = Needs(ROOM)
    """A kernel whose cost follows the room names none, and gets what suits each wall."""
    is_exact: ClassVar[bool] = False
    """Whether the first turn is of no use."""
    takes_matrices: ClassVar[bool] = False

    slopes: bool = dataclasses.field(default=False, kw_only=True)
    """Whether the profiles must resolve the derivatives by the walls' parameters."""

    def differentiated(self) -> Task:
        return dataclasses.replace(self, slopes=True)

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=32, wide=2**15)

    @abc.abstractmethod
    def failed(self, points: Any) -> tuple[Any, Any]:
        """The values and the notes of a point whose wall has a fault, as NumPy's arrays."""

    @abc.abstractmethod
    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        """The values, the notes, and where a finer profile would do better."""

    def goal(self, points: Any) -> Any:
        """The area of the wall that a panel may miss in the first turn."""
        return 0 * points[0]

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        """One of the `parts` that add up to the values, with derivatives in one of the modes."""
        return self.kernel(profile, points, jnp.asarray(True))[0]

    def parts(self, notes: Any) -> Any:
        return 1

    def tile(self, wanted: Any) -> int:
        return self.sizes.tile

    def effort(self, profile: Profile, points: Any) -> Any:
        """What rises with each point's cost."""
        return None

    def blank(self, walls: Any, points: Any) -> tuple[Any, Notes]:
        values, notes = self.failed(points)
        return values, Notes(notes, _FAILED)

    def solve(self, walls: Wall, points: Any, wanted: Any) -> tuple[Any, Any]:
        def attempt(source: Source, given: tuple, asked: Any, turns: Any) -> tuple:
            values, notes, is_coarse = self._each_tile(_solve, source.profile, given[0], asked)[1]
            return is_coarse, None, (values, Notes(notes, arrays.where(asked, turns, _FAILED)))

        nothing = None, _filled(self.blank(walls, points), wanted)
        return self._in_turn(attempt, walls, (points,), wanted, nothing)[1]

    def replay(self, walls: Wall, points: Any, wanted: Any, notes: Any) -> Any:
        def attempt(source: Source, given: tuple, asked: Any, _: Any) -> tuple:
            return False, *self._each_tile(_replay, source.profile, given, asked)

        nothing = None, _filled(self.failed(points)[0], wanted)
        return self._in_turn(attempt, walls, (points, notes), wanted, nothing)[1]

    def gradient(self, walls: Wall, points: Any, wanted: Any, notes: Any, weights: Any) -> tuple:
        def attempt(source: Source, given: tuple, asked: Any, _: Any) -> tuple:
            by_profile, by_points = self._each_tile(_gradient, source.profile, given, asked)
            return False, source.pull(by_profile), by_points

        nothing = _no_gradient((walls, points))
        return self._in_turn(attempt, walls, (points, notes, weights), wanted, nothing)

    def _in_turn(
        self, attempt: Callable, walls: Wall, given: tuple, wanted: Any, found: Found
    ) -> Found:
        """`attempt(source, given, asked, turns)` gives the points that need more, and its results.

        `given` are the points, and for a derivative their notes: each then waits for its own turn.
        """
        wanted = wanted & (given[1].turn != _FAILED) if given[1:] else wanted
        goals = arrays.where(wanted, self.goal(given[0]).astype(real_type()), np.inf).min(axis=1)

        def advance(walls: Wall, known: tuple, state: tuple, room: int | None) -> tuple:
            (goals, given), (turns, wanted, (by_walls, by_points)) = known, state
            needs = self.needs._replace(room=room, slopes=self.slopes)
            source = sampled(walls, wanted.any(axis=1), goals * (turns == _FIRST), needs)
            asked = wanted & (is_sound := source.profile.is_sound)[:, None]
            asked = asked & (given[1].turn <= turns[:, None]) if given[1:] else asked

            def taken() -> tuple:
                needs_more, more, new = attempt(source, given, asked, turns[:, None])
                # A wall with a fault must not spoil the gradient by what it shares with others.
                total = choose(asked.any(axis=1), jax.tree.map(add, by_walls, more), by_walls)
                return wanted & (~asked | needs_more), (total, choose(asked, new, by_points))

            left, found = when(asked.any(), taken, state[1:]) if room == _LITTLE else taken()
            # A wall that lacked only room has its first turn again, unless the room sets the mesh.
            turns = turns + (is_sound | (room != _LITTLE or not self.needs.room)).astype(np.int8)
            return turns, left & (turns <= _EXACT)[:, None], found

        def to_the_end(walls: Wall, known: tuple, state: tuple) -> tuple:
            step = partial(advance, walls, known, room=self.needs.room)
            return while_loop(lambda state: state[1].any(), step, state)

        state = arrays.full(len(wanted), _EXACT if self.is_exact else _FIRST), wanted, found
        known = arrays.fmax(goals, np.float32(_TIGHTEST)), given
        if self.is_exact:
            return to_the_end(walls, known, state)[2]
        # Much of a call's time would go into clearing the room, or into walking through it.
        shortcut = partial(advance, room=_LITTLE)
        return with_shortcut(shortcut, to_the_end, walls, known, state, not self.needs.room)[2]

    def _each_tile(self, function: Callable, profile: Profile, points: Any, wanted: Any) -> Found:
        effort = partial(self.effort, profile, points if function is _solve else points[0])
        # An accelerator's memory goes with points × panels, unless the kernel takes segments.
        room = 0 if self.needs.room else profile.room
        most = max(self.sizes.wide * SIZES[0] // room, 1) if room > SIZES[0] else None
        kernel = _Kernel(function, dataclasses.replace(self, slopes=False) if self.slopes else self)
        return each_tile(kernel, self.tile(wanted), profile, points, wanted, effort, most)


@dataclasses.dataclass(frozen=True)
class _Kernel:
    """Unlike a bound method, it equals its like, and so finds their compiled programs."""

    function: Callable[..., Found]
    observable: Observable

    def __call__(self, profile: Profile, points: Any, wanted: Array) -> Found:
        return self.function(self.observable, profile, points, wanted)


def _solve(observable: Observable, profile: Profile, points: Any, wanted: Array) -> Found:
    return None, observable.kernel(profile, points, wanted)


def _replay(observable: Observable, profile: Profile, given: tuple, wanted: Array) -> Found:
    points, notes = given[0], _only(observable, given, wanted)

    def part(number: Any) -> Any:
        return observable.part(profile, points, notes, number, reverse=False)

    return None, _total(
        part, observable.parts(notes), _filled(observable.failed(points)[0], wanted)
    )


def _gradient(observable: Observable, profile: Profile, given: tuple, wanted: Array) -> Found:
    points, notes = given[0], _only(observable, given, wanted)
    weights = choose(wanted, given[2], _no_gradient(given[2]))

    def part(number: Any) -> Found:
        def values(varying: Varying, points: Any) -> Any:
            return observable.part(profile.moved_to(varying), points, notes, number, True)

        return jax.vjp(values, profile.varying, points)[1](weights)

    return _total(part, observable.parts(notes), (profile.varying, points))


def _only(observable: Observable, given: tuple, wanted: Array) -> Any:
    """The notes, with those of a failure for the points that belong to another attempt."""
    return choose(wanted, given[1].own, _filled(observable.failed(given[0])[1], wanted))


def _total(part: Callable[[Any], Any], count: Any, like: Any) -> Any:
    if isinstance(count, int) and count == 1:
        return part(0)
    nothing = jax.tree.map(jnp.zeros_like, like)
    return lax.fori_loop(0, count, lambda n, total: jax.tree.map(jnp.add, total, part(n)), nothing)


def _filled(one: Any, wanted: Any) -> Any:
    return jax.tree.map(lambda a: arrays.full(wanted.shape + a.shape, a, a.dtype), one)


def _no_gradient(tree: Any) -> Any:
    moving = eqx.filter(tree, eqx.is_inexact_array)
    return jax.tree.map(lambda a: arrays.zeros(a.shape, a.dtype), moving)
