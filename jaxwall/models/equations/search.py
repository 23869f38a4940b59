"""From two vacua to the wall of least tension between them.

Paths bent in every direction relax on a coarse mesh. The best are then solved on a fine one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...walls.base import rho
from .elements import Mesh, evaluate
from .relaxation import Path, Problem, relax

_COARSE, _FINE = (16, 3), (24, 8)  # elements, and their degree
_REACH = 24.0  # in decay lengths
_CLOSE = 1.02  # The coarse mesh cannot rank tensions that are closer than this.

Mass = Callable[[Float[Array, " fields"]], Array]


class Found(NamedTuple):
    path: Path
    converged: Array
    error: Array
    rest: Array
    """The least slope on the way, as a share of the largest: near 0 in a third vacuum."""
    twist: Array
    """∫ Im(m* dm), which has opposite signs for mirror solutions, and is 0 for a real wall."""
    has_mirror: Array


def search(problem: Problem, mass: Mass, curvatures: Float[Array, "2 n"], needed: Array) -> Found:
    eps = float(jnp.finfo(curvatures.dtype).eps)
    start, end = problem.vacua
    drop = problem.potential(start) - problem.potential(end)
    lightest = jnp.where(curvatures > 0, curvatures, jnp.inf).min(axis=1)
    core = jnp.clip(2 / jnp.sqrt(curvatures.max()), 0.1, 1)

    def rates(friction: Array) -> Array:
        """Those at which the two tails decay."""
        return jnp.minimum(
            jnp.sqrt(friction**2 / 4 + lightest) + friction * np.array([0.5, -0.5]), 2
        )

    def tails(path: Path) -> Array:
        """How far the fields at the two ends still are from the vacua."""
        ends = path.mesh.slope(path.fields)[:: len(path.fields) - 1]
        return abs(ends).max(axis=1) / rates(path.friction)

    def adapted(path: Path) -> Array:
        short = jnp.log(jnp.maximum(tails(path) / eps**0.6, 1)) / rates(path.friction)
        edges = path.mesh.edges.at[np.array([0, -1])].add(np.array([-1, 1]) * short)
        return _equidistributed(Mesh(edges, path.mesh.degree), _errors(mass, path))

    def graded(size: tuple[int, int], friction: Array) -> Array:
        reach = jnp.arcsinh(_REACH / rates(friction) / core)
        u = np.linspace(-1, 1, size[0] + 1)
        return core * jnp.sinh(u * jnp.where(u < 0, reach[0], reach[1]))

    # A kink of width 1 has the tension 1/3.
    mesh = Mesh(graded(_COARSE, 2 * drop), _COARSE[1])
    rise = rho(mesh.nodes() / 1.3)[:, None]
    bends = _bends(end - start)

    def explore(bend: Array) -> tuple:
        fields = start + rise * (end - start) + 4 * rise * (1 - rise) * bend
        path, converged = relax(problem, Path(mesh, fields, 2 * drop), 1.0, 3e-3, 40, needed)
        is_candidate = converged | (_rest(problem, path) < 0.02)
        tension = jnp.nan_to_num(path.tension(), nan=jnp.inf) * jnp.where(is_candidate, 1, 1e3)
        return path, tension, _twist(mass, path)

    paths, tensions, twists = jax.vmap(explore)(bends)

    def polish(old: Path, edges: Array, found: Found) -> Found:
        mesh = Mesh(edges, _FINE[1])
        path = Path(mesh, _moved(old, mesh), old.friction)
        path, converged = relax(problem, path, 1e-6, 0.1 * eps**0.3, 25, needed)
        error = _errors(mass, path).max() + tails(path).max()
        return found._replace(
            path=path, converged=converged, error=error, rest=_rest(problem, path)
        )

    def solve(index: Array) -> Found:
        coarse = jax.tree.map(lambda a: a[index], paths)
        mesh = Mesh(graded(_FINE, coarse.friction), _FINE[1])
        # If the coarse wall is a saddle of the fine mesh, this nudge lets it roll off.
        nudge = 1e-3 * bends[0] / jnp.cosh(jnp.clip(mesh.nodes(), -30, 30))[:, None] / 0.05
        first = blank._replace(path=Path(mesh, _moved(coarse, mesh) + nudge, coarse.friction))

        def attempt(state: tuple) -> tuple:
            found, count = state
            edges = adapted(found.path)
            return polish(found.path, jnp.where(count, edges, mesh.edges), found), count + 1

        def goes_on(state: tuple) -> Array:
            found, count = state
            is_rough = ~found.converged | (found.error > eps**0.45)
            return needed & ((count == 0) | (count < 6) & is_rough & (found.rest > 1e-4))

        found = lax.while_loop(goes_on, attempt, (first, 0))[0]
        return found._replace(twist=_twist(mass, found.path))

    def compare(state: tuple) -> tuple:
        best, least, waiting = state
        index = jnp.argmin(jnp.where(waiting, tensions, jnp.inf))
        new = solve(index)
        tension = new.path.tension()
        is_tied = abs(tension - least) < eps**0.55 * tension
        is_mirror = is_tied & (abs(new.twist - best.twist) > 1e-2 * abs(new.twist) + eps**0.4)
        wins = jnp.where(is_tied, is_mirror & (new.twist < best.twist), ~(tension > least))
        has_mirror = is_mirror | is_tied & best.has_mirror
        kept = jax.tree.map(lambda a, b: jnp.where(wins, a, b), new, best)
        kept = kept._replace(has_mirror=jnp.where(wins | is_tied, has_mirror, best.has_mirror))
        is_same = abs(tensions / tensions[index] - 1) < 1e-3
        is_same &= abs(twists - twists[index]) <= 0.1 * abs(twists[index]) + 1e-5
        waiting &= ~is_same & (np.arange(len(bends)) != index)
        return kept, jnp.where(wins, tension, least), waiting

    zero, no = jnp.zeros(()), jnp.asarray(False)
    nowhere = jnp.zeros((_FINE[0] * _FINE[1] + 1, len(start)))
    blank = Found(
        Path(Mesh(graded(_FINE, zero), _FINE[1]), nowhere, zero), no, zero, zero, zero, no
    )
    waiting = needed & (tensions <= _CLOSE * tensions.min())
    return lax.while_loop(lambda s: s[2].any(), compare, (blank, zero + jnp.inf, waiting))[0]


def _bends(direction: Array) -> Float[Array, "starts fields"]:
    """A slight one that breaks any symmetry, then one each way along each axis across the path."""
    mirror = direction.at[0].add(jnp.where(direction[0] < 0, -1, 1))
    across = (np.eye(len(direction)) - 2 * jnp.outer(mirror, mirror) / (mirror @ mirror))[1:]
    slight = 0.05 / np.sqrt(np.arange(1, len(direction))) @ across
    return jnp.vstack([slight, 0.5 * across + slight / 5, -0.5 * across - slight / 5])


def _moved(path: Path, mesh: Mesh) -> Array:
    return evaluate(path.mesh.edges, path.mesh.series(path.fields), mesh.nodes())


def _errors(mass: Mass, path: Path) -> Float[Array, " elements"]:
    """The last terms of the series of each field and of the mass, as shares of their ranges."""
    m = jax.vmap(mass)(path.fields)
    ranges = jnp.maximum(jnp.ptp(path.fields, axis=0), 1e-2)
    values = jnp.column_stack([path.fields / ranges, m.real, m.imag])
    terms = abs(path.mesh.series(values)[:, -2:])
    return (terms * np.array([[0.2], [1]])).max(axis=(1, 2))


def _equidistributed(mesh: Mesh, errors: Array) -> Array:
    shares = jnp.maximum(errors / errors.max(), 1e-5) ** (1 / mesh.degree)
    total = jnp.pad(jnp.cumsum(shares), (1, 0))
    wanted = np.linspace(0, 1, len(total))[:, None] * total[-1]
    return mesh.edges[0] + jnp.clip((wanted - total[:-1]) / shares, 0, 1) @ jnp.diff(mesh.edges)


def _rest(problem: Problem, path: Path) -> Array:
    speed = jnp.sum(path.mesh.slope(path.fields) ** 2, axis=1)
    away = jnp.sum((path.fields[:, None] - problem.vacua) ** 2, axis=2).min(axis=1) > 0.1**2
    return jnp.sqrt(jnp.where(away, speed, jnp.inf).min() / speed.max())


def _twist(mass: Mass, path: Path) -> Array:
    m = jax.vmap(mass)(path.fields)
    return jnp.sum((m[:-1].conj() * m[1:]).imag)
