"""An observable as a task for the engine: on one segment first, then on a fine profile."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..engine.pieces import Sizes
from ..engine.stages import is_eager, namespace, when
from ..engine.tasks import Task
from ..engine.tiles import again, choose, each_tile
from ..profile import SIZES, Profile, Varying
from ..walls.base import Wall
from ..walls.sampling import sources
from ..walls.sampling.sources import Source, no_gradient

Found = tuple[Any, Any]
"""By wall, and by point."""


class Notes(NamedTuple):
    own: Any
    """The kernel's."""
    is_sound: Any
    """Whether the wall has a profile."""
    is_fine: Any
    """Whether the result came from the fine one."""


@dataclasses.dataclass(frozen=True)
class Observable(Task):
    """A subclass has the kernel, which takes a tile: profiles, and points of shape (walls, n)."""

    glances: ClassVar[bool] = True
    """Whether one segment is worth a try."""
    takes_corners: ClassVar[bool] = False
    takes_matrices: ClassVar[bool] = False
    strict: ClassVar[bool] = True
    """Whether the wall must reach its limits closely, as waves need it to."""

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=32, wide=2**15)

    @abc.abstractmethod
    def failed(self, points: Any) -> tuple[Any, Any]:
        """The values and the notes of a point whose wall has a fault, as NumPy's arrays."""

    @abc.abstractmethod
    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        """The values, the notes, and where a finer profile would do better."""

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
        return values, Notes(notes, np.False_, np.False_)

    def solve(self, walls: Wall, points: Any, wanted: Any) -> tuple[Any, Any]:
        def attempt(source: Source, points: Any, wanted: Any, before: Found) -> tuple[Found, Any]:
            asked = wanted & source.profile.is_sound[:, None]

            def solved() -> tuple[Found, Any]:
                values, notes, is_coarse = self._each_tile(_solve, source, points, asked)[1]
                new = values, Notes(notes, asked, asked & source.profile.is_fine)
                return (None, choose(asked, new, before[1])), wanted & (~asked | is_coarse)

            return when(asked.any(), solved, (before, wanted))

        nothing = _filled(self.blank(walls, points), wanted)
        return self._in_turn(attempt, walls, points, wanted, (None, nothing), moves=False)[1]

    def replay(self, walls: Wall, points: Any, wanted: Any, notes: Any) -> Any:
        def found(source: Source, given: tuple, asked: Any, before: Found) -> Found:
            return None, choose(asked, self._each_tile(_replay, source, given, asked)[1], before[1])

        nothing = None, _filled(self.failed(points)[0], wanted)
        return self._as_noted(found, walls, (points, notes), wanted, nothing, moves=True)[1]

    def gradient(self, walls: Wall, points: Any, wanted: Any, notes: Any, weights: Any) -> tuple:
        def found(source: Source, given: tuple, asked: Any, before: Found) -> Found:
            by_profile, by_points = self._each_tile(_gradient, source, given, asked)
            # A wall with a fault must not spoil the gradient by what it shares with others.
            total = jax.tree.map(lambda a, b: a + b, before[0], source.pull(by_profile))
            return choose(asked.any(axis=1), total, before[0]), choose(asked, by_points, before[1])

        nothing, given = (no_gradient(walls), no_gradient(points)), (points, notes, weights)
        return self._as_noted(found, walls, given, wanted, nothing, not is_eager(walls))

    def _as_noted(
        self, function: Callable, walls: Wall, given: tuple, wanted: Any, start: Found, moves: bool
    ) -> Found:
        """`function` on the profile from which each point's result came."""

        def attempt(source: Source, given: tuple, wanted: Any, before: Found) -> tuple[Found, Any]:
            asked = wanted & (given[1].is_fine == source.profile.is_fine)
            found = when(asked.any(), lambda: function(source, given, asked, before), before)
            return found, wanted & ~asked

        return self._in_turn(attempt, walls, given, wanted & given[1].is_sound, start, moves)

    def _in_turn(
        self, attempt: Callable, walls: Wall, points: Any, wanted: Any, found: Found, moves: bool
    ) -> Found:
        """`attempt(source, points, wanted, found)` gives what is found and what is left."""
        if self.glances and (source := sources.at_a_glance(walls, len(wanted), moves)):
            found, wanted = attempt(source, points, wanted, found)

        def closer(walls: Wall, points: Any, wanted: Any, found: Found) -> Found:
            source = sources.in_full(walls, wanted.any(axis=1), moves, self.strict)
            if self.glances and source.centre is not None:
                found, wanted = attempt(sources.coarsened(source), points, wanted, found)
            return attempt(source, points, wanted, found)[0]

        return again(closer, walls, points, wanted, found)

    def _each_tile(self, function: Callable, source: Source, points: Any, wanted: Any) -> Found:
        profile = source.profile if self.takes_corners else source.profile._replace(corners=None)
        effort = partial(self.effort, profile, points if function is _solve else points[0])
        # An accelerator's memory goes with points × panels.
        panels = profile.series.shape[1]
        most = max(self.sizes.wide * SIZES[0] // panels, 1) if panels > SIZES[0] else None
        kernel = _Kernel(function, self)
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
    weights = choose(wanted, given[2], no_gradient(given[2]))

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
    full = namespace(wanted).full
    return jax.tree.map(lambda a: full(wanted.shape + a.shape, a, a.dtype), one)
