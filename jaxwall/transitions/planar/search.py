"""From two vacua to the wall of least tension between them.

Paths bent in every direction relax on a coarse mesh. The best are then solved on fine ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.stages import while_loop
from ...numerics.elements import Mesh
from ...numerics.iteration import epsilon, part, where
from ...numerics.newton import Iterate, first_iterate
from ...walls.base import rho
from ..local import Local, local
from ..rows import by_row
from ..theory import Theory
from .relaxation import Boundary, Path, relax
from .resolution import graded, moved, quality, rest

COARSE, FINE = (16, 3), (24, 8)  # elements, and their degree
_ROUGHLY = 3e-3  # The coarse mesh is no better than this,
_CLOSE = 1.02  # and cannot rank tensions that are closer than this.
_MOST_MESHES = 8
_EXTRA_STEPS = 4  # Each gains eight digits or more for a tiny CP phase.
_BEND, _SLIGHT_BEND, _NUDGE = 0.5, 0.05, 1e-3  # of the distance between the vacua
_HEAVY = 100.0  # A direction with more curvature than this is bent the less.
# Candidates whose tensions and twists agree to these shares are copies of one wall.
_SAME_TENSION, _SAME_TWIST = 1e-3, 0.1
_UNSOUND = 1e3  # times its tension, so that a path which has not converged ranks last
SLOWED, STOPPED = 0.02, 1e-4
"""Values of `rest` that show a third vacuum: in a path that has not converged, and in any."""

_POLISH_DAMPING = 1e-6  # of the lightest mode: the path is nearly right, so Newton's steps serve
_NO_TWIST = 1e-5  # Twists that differ by less are the coarse mesh's noise.
_OTHER_TWIST = 1e-2  # Walls of one tension whose twists differ by this share are mirror images.


class Found(NamedTuple):
    path: Path
    converged: Array
    is_finite: Array
    is_resolved: Array
    error: Array
    errors: Float[Array, " 3"]
    rest: Array
    tension: Array
    twist: Array
    """∫ Im(m* dm)/m₀², which has opposite signs for mirror solutions, and is 0 for a real wall."""
    has_mirror: Array


class Start(NamedTuple):
    paths: Iterate[Path]
    core: Array
    """The length of the shortest elements."""
    nudge: Float[Array, " fields"]
    """If the coarse wall is a saddle of the fine mesh, this lets it roll off."""
    needed: Array


class _Candidates(NamedTuple):
    paths: Path
    tensions: Array
    twists: Array
    waiting: Array


class _Search(NamedTuple):
    candidates: _Candidates
    current: Iterate[Path]
    meshes: Array
    """How many the current candidate has had."""
    best: Found


def start(boundary: Boundary, hessians: Array, drop: Array, needed: Array) -> Start:
    """Kinks between the vacua. `drop` is V_symmetric − V_broken, and `hessians` are theirs."""
    (first, last), hessians = boundary.vacua, hessians * boundary.length**2
    core = jnp.clip(2 / jnp.sqrt(abs(hessians).max()), 0.1, 1)
    friction = 2 * drop * (boundary.length / boundary.distance) ** 2  # A kink's tension is 1/3.
    mesh = graded(boundary, COARSE, core, friction)
    rise = rho(mesh.nodes() / 1.3)[:, None]
    bends = boundary.distance * _bends((last - first) / boundary.distance, hessians)

    def bent(bend: Array) -> Iterate[Path]:
        fields = first + rise * (last - first) + 4 * rise * (1 - rise) * bend
        return first_iterate(Path(mesh, fields, friction), jnp.ones(()), needed)

    return Start(jax.vmap(bent)(bends), core, bends[0] * _NUDGE / _SLIGHT_BEND, needed)


def search(theory: Theory, boundary: Boundary, begun: Start) -> Found:
    coarse = relax(theory, boundary, begun.paths, _ROUGHLY, 0)
    tolerance = 0.1 * epsilon() ** 0.3  # Newton's next step would be its square.

    def attempt(state: _Search) -> _Search:
        found = relax(theory, boundary, state.current, tolerance, _EXTRA_STEPS)
        return _review(boundary, state, found, local(theory, found.value.fields))

    first = _rank(boundary, begun._replace(paths=coarse), local(theory, coarse.value.fields))
    # Each turn uses up one of a candidate's meshes, or a candidate.
    return while_loop(lambda state: state.current.goes_on.any(), attempt, first).best


@by_row
def _rank(boundary: Boundary, coarse: Start, found: Local) -> _Search:
    def candidate(state: Iterate[Path], at: Local) -> tuple:
        path, worst = state.value, 1 / epsilon()
        is_sound = at.is_finite() & (state.converged | (rest(boundary, path) < SLOWED))
        tension = jnp.fmin(abs(path.tension()) / boundary.distance**2, worst)
        path = moved(path, graded(boundary, FINE, coarse.core, path.friction))
        bump = 1 / jnp.cosh(jnp.clip(path.mesh.nodes(), -30, 30))[:, None]
        path = path._replace(fields=path.fields + bump * coarse.nudge)
        return path, tension * jnp.where(is_sound, 1, _UNSOUND), _twist(at)

    paths, tensions, twists = jax.vmap(candidate)(coarse.paths, found)
    waiting = coarse.needed & (tensions <= _CLOSE * tensions.min())
    path, candidates = _next(_Candidates(paths, tensions, twists, waiting))
    zero, no = jnp.zeros(()), jnp.asarray(False)
    blank = Found(path, no, ~no, no, zero, jnp.zeros(3), zero + 1, zero + jnp.inf, zero, no)
    return _Search(candidates, _polishing(boundary, path, waiting.any()), jnp.int32(1), blank)


@by_row
def _review(boundary: Boundary, state: _Search, found: Iterate[Path], at: Local) -> _Search:
    """Go on with a better mesh; or else keep the better wall, and take the next candidate."""
    path, is_active = found.value, state.current.goes_on
    is_resolved, error, errors, edges = quality(boundary, path, at, state.current.value.fields)
    is_finite = at.is_finite() & jnp.isfinite(at.seen[:, :2].sum())
    facts = is_resolved, error, errors, rest(boundary, path), path.tension(), _twist(at)
    new = Found(path, found.converged, is_finite, *facts, has_mirror=jnp.asarray(False))
    is_rough = ~new.converged | (error > epsilon() ** 0.45)
    again = is_active & is_rough & is_finite & (state.meshes < _MOST_MESHES) & (new.rest > STOPPED)
    other, candidates = _next(state.candidates)
    path = where(again, moved(path, Mesh(edges, FINE[1])), other)
    return _Search(
        where(again, state.candidates, candidates),
        _polishing(boundary, path, again | state.candidates.waiting.any()),
        jnp.where(again, state.meshes + 1, 1),
        where(is_active & ~again, _better(new, state.best), state.best),
    )


def _polishing(boundary: Boundary, path: Path, needed: Array) -> Iterate[Path]:
    return first_iterate(path, _POLISH_DAMPING * jnp.minimum(boundary.lightest.min(), 1), needed)


def _next(candidates: _Candidates) -> tuple[Path, _Candidates]:
    """The lightest that waits, and the others without it and its copies."""
    paths, tensions, twists, waiting = candidates
    index = jnp.argmin(jnp.where(waiting, tensions, jnp.inf))
    is_same = abs(tensions / tensions[index] - 1) < _SAME_TENSION
    is_same &= abs(twists - twists[index]) <= _SAME_TWIST * abs(twists[index]) + _NO_TWIST
    waiting &= ~is_same & (np.arange(len(waiting)) != index)
    return part(paths, index), candidates._replace(waiting=waiting)


def _better(new: Found, best: Found) -> Found:
    """That of less tension, or of two mirror walls the one whose phase falls."""
    eps = epsilon()
    is_tied = abs(new.tension - best.tension) < eps**0.55 * new.tension
    is_mirror = is_tied & (abs(new.twist - best.twist) > _OTHER_TWIST * abs(new.twist) + eps**0.4)
    is_lighter = (new.tension < best.tension) | ~jnp.isfinite(best.tension)
    wins = jnp.where(is_tied, is_mirror & (new.twist < best.twist), is_lighter)
    has_mirror = is_mirror | best.has_mirror & (is_tied | ~wins)
    return where(wins, new, best)._replace(has_mirror=has_mirror)


def _bends(direction: Array, hessians: Array) -> Float[Array, "starts fields"]:
    """A slight one that breaks any symmetry, then one each way along each axis across the path."""
    unit = np.eye(len(direction))
    mirror = direction + unit[0] * jnp.where(direction[0] < 0, -1, 1)
    across = (unit - 2 * jnp.outer(mirror, mirror) / jnp.sum(mirror**2))[1:]
    curvatures = jnp.sum(hessians[:, None] * across[:, None] * across[..., None], axis=(2, 3))
    across *= jnp.sqrt(_HEAVY / jnp.maximum(curvatures.min(axis=0), _HEAVY))[:, None]
    slight = jnp.sum(_SLIGHT_BEND / np.sqrt(np.arange(1, len(unit)))[:, None] * across, axis=0)
    return jnp.vstack([slight, _BEND * across + slight / 5, -_BEND * across - slight / 5])


def _twist(at: Local) -> Array:
    real, imaginary = at.seen[:, 0], at.seen[:, 1]
    turns = real[:-1] * imaginary[1:] - imaginary[:-1] * real[1:]
    return turns.sum() / (real[-1] ** 2 + imaginary[-1] ** 2)
