"""The bounce, φ'' + 2φ'/r = ∇V, at one temperature.

It is a saddle of the action, but a minimum among bubbles that are each stretched to their own
critical size. So the stretch is an unknown, and damped Newton steps descend to it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.elements import Mesh, evaluate
from ...numerics.elimination import Factors, factorise
from ...numerics.iteration import epsilon, iterate, part, where
from ...numerics.newton import Iterate, Schedule, damped, first_iterate
from ..local import Local, local
from ..minima import flat_directions, stiffest
from ..rows import by_row, zeros
from ..theory import Theory

ELEMENTS, DEGREE = 24, 6
NODES = ELEMENTS * DEGREE + 1
TOLERANCE = 1e-2
"""Of the action. Smooth potentials reach 1e-8, and those of one loop, which are not, far less."""
_USABLE = 0.3  # A bubble with this error still tells where in T its like will form.
# From the false vacuum to the true one. After strong supercooling a bubble reaches only a little.
_LINE = np.r_[0, np.geomspace(1e-8, 0.02, 50), (1 - np.cos(np.linspace(0.31, np.pi, 96))) / 2]
_HEIGHTS = np.r_[np.geomspace(1e-7, 0.01, 15), np.geomspace(0.02, 1, 12)]
_TAIL = 13.0  # decay lengths of the lightest field, beyond the wall
# Steps are measured by the bubble's height, and the damping by its wall's squared width.
_SCHEDULE = Schedule(longest=0.15, steady=0.15, fastest_rise=1.2, most_steps=100)
_SETTLED = 6  # After so many short steps, a smooth potential has long converged.
_REMESH = 3e-3  # The mesh follows the bubble while the steps are longer.
_BEND = 1e-3  # lets a straight path roll off a ridge
_LIGHTEST = 1e-3  # in 1/width. A false vacuum that is about to end must not stretch the mesh.
_NEAR_DAMPING = 1e-4  # From a bubble at a nearby temperature, the first step is all but Newton's.
# V is rough where the trapezoid misses this share of the wall's curvature, between two nodes that
# lie at least a share of the height apart and run across the flaw, not along it.
_ROUGH, _RESOLVED, _ACROSS = 0.2, 1e-6, 0.1
_RESTLESS = 30  # After so many steps on a rough V, a bubble that only trembles is taken as it is.
_TREMBLE = 0.03
_OF_LAST_TERMS = 1 / 8  # At a kink two quadratures may agree by chance, and the series still tells.
_UNDAMPED = 1e-2  # The last steps' damping is below this share of the negative mode.


class Bubble(NamedTuple):
    edges: Float[Array, " elements+1"]
    points: Float[Array, "nodes+2 fields"]
    """The fields at the nodes, and then the false and the true vacuum."""
    temperature: Array

    @property
    def mesh(self) -> Mesh:
        return Mesh(self.edges, DEGREE)

    def volumes(self) -> Array:
        return self.mesh.weights() * self.mesh.nodes() ** 2

    def excess(self, values: Array) -> Array:
        """∫ d³r of a function of the points, less its value in the false vacuum."""
        return 4 * np.pi * jnp.sum(self.volumes() * (values[:-2] - values[-2]))

    def kinetic(self) -> Array:
        fields = self.points[:-2] - self.points[-2]
        return 2 * np.pi * jnp.sum(fields * self.mesh.apply(self.mesh.radial_operator(), fields))

    def factors(self, at: Local, damping: Array | float = 0.0) -> Factors:
        """Of the second variation. A spring on the wall holds it along flat directions."""
        mesh, volumes, unit = self.mesh, self.volumes(), np.eye(self.points.shape[-1])
        steepest = jnp.argmax(jnp.sum(mesh.slope(self.points[:-2])[::DEGREE] ** 2, axis=1))
        inside = jax.lax.stop_gradient(part(at, -1))
        stiff = DEGREE**2 * stiffest(inside.hessian, inside.temperature + inside.higgs)
        spring = (np.arange(NODES) == steepest * DEGREE) * stiff
        hold = spring[:, None, None] * flat_directions(inside)[0]
        stiffness = volumes[:, None, None] * (at.hessian[:-2] + damping * unit + hold)
        return factorise(mesh, mesh.radial_operator(), stiffness)


class Bounced(NamedTuple):
    bubble: Bubble
    action: Array
    slope: Array
    """dS₃/dT."""
    error: Array
    """As a share of the action."""
    converged: Array
    """Its error may still exceed the tolerance."""
    outside: Local
    """In the false vacuum."""


def no_bubble(count: int, *rows: int) -> Bubble:
    return Bubble(zeros(*rows, ELEMENTS + 1), zeros(*rows, NODES + 2, count), zeros(*rows))


def solve(
    theory: Theory, vacua: Array, temperature: Array, needed: Array, near: Bubble, is_near: Array
) -> Bounced:
    """Between these vacua: from the bubble `near` where it is, and else from a straight path."""
    along = _LINE.astype(vacua.dtype)[:, None]
    line = local(theory, (1 - along) * vacua[:, :1] + along * vacua[:, 1:], temperature, needed)
    state = iterate(
        lambda state: _steps(state, local(theory, state.value.points, temperature, state.goes_on)),
        _start(vacua, temperature, line, needed, near, is_near),
    )
    return _measured(state, local(theory, state.value.points, temperature, needed))


def _graded(radius: Array, width: Array, outside: Local) -> Array:
    """Edges that are densest on the wall. `outside` is the false vacuum, less flat directions."""
    curvatures = flat_directions(outside)[1]
    lightest = jnp.where(curvatures > 0, curvatures, curvatures.max()).min()
    lightest = jnp.sqrt(jnp.maximum(lightest, (_LIGHTEST / width) ** 2))
    low, high = -jnp.arcsinh(radius / width), jnp.arcsinh(6 + _TAIL / (lightest * width))
    edges = radius + width * jnp.sinh(low + (high - low) * np.linspace(0, 1, ELEMENTS + 1))
    return edges.at[0].set(0)


@by_row
def _start(
    vacua: Array, temperature: Array, line: Local, needed: Array, near: Bubble, is_near: Array
) -> Iterate[Bubble]:
    """The kink of least action, over its height and its radius in widths."""
    span = vacua[1] - vacua[0]
    # Rounding must not pass for a way out.
    energies = line.value - line.value[0] + 8 * epsilon() * abs(line.value[0]) * (_LINE > 0)
    heights, radii = _HEIGHTS[:, None, None], np.geomspace(0.3, 3e4, 40)[:, None]
    inner = np.maximum(radii - 8, 0)
    r = inner + (radii + 8 - inner) * np.linspace(0, 1, 40)
    weights, shape = np.gradient(r, axis=1) * r**2, (1 - np.tanh(r - radii)) / 2
    weights[:, :1] = weights[:, :1] / 2 + inner**3 / 3
    place = np.interp(heights * shape, _LINE, np.arange(len(_LINE)))
    index = np.minimum(place.astype(np.int32), len(_LINE) - 2)
    shares = np.zeros((*place.shape[:2], len(_LINE)))  # of each point of the line, in each integral
    for offset, share in enumerate([index + 1 - place, place - index]):
        np.add.at(shares, (*np.indices(place.shape)[:2], index + offset), weights * share)
    potential = jnp.matmul(shares, energies, precision="highest").ravel()
    kinetic = np.sum(weights * (2 * heights * shape * (1 - shape)) ** 2, axis=-1).ravel() / 2
    best = jnp.argmin(jnp.where(potential < 0, kinetic**3 / -potential, np.inf))
    height, radius = (
        jnp.asarray(a.ravel())[best] for a in np.broadcast_arrays(heights[..., 0], radii.T)
    )
    width = jnp.sqrt(jnp.asarray(kinetic)[best] * jnp.sum(span**2) / (-3 * potential[best]))

    edges = _graded(radius * width, width, part(line, 0))
    rise = (1 - jnp.tanh(Mesh(edges, DEGREE).nodes() / width - radius))[:, None] / 2
    bend = _BEND * jnp.linalg.norm(span) * np.cos(1.0 + np.arange(len(span))) * (len(span) > 1)
    fields = vacua[0] + height * rise * (span + 4 * (1 - rise) * bend)
    moved = near.points[:-2] - near.points[-2] + vacua[0]
    edges, fields = where(is_near, (near.edges, moved), (edges, fields))
    bubble = Bubble(edges, jnp.vstack([fields, vacua]), temperature)
    damping = jnp.where(is_near, _NEAR_DAMPING, 1.0).astype(edges.dtype)
    return first_iterate(bubble, damping, needed)


def _mollified(at: Local, fields: Array, width: Array) -> tuple[Local, Array]:
    """With a Hessian that fits the change of ∇V between neighbouring nodes, where V is rough.

    At a kink it lacks a δ function, and where a squared mass changes sign it has a spike.
    """
    slopes, hessians, height = at.gradient[:-2], at.hessian[:-2], abs(fields - fields[-1]).max()

    def missed(stride: int, hessians: Array) -> tuple[Array, Array]:
        step, change = (a[stride:] - a[:-stride] for a in (fields, slopes))
        return step, change - jnp.sum(hessians * step[:, None], axis=2)

    step, defect = missed(1, (hessians[1:] + hessians[:-1]) / 2)
    length = abs(step).max(axis=1)
    is_rough = (abs(defect).max(axis=1) * width**2 > _ROUGH * length) & (
        length > _RESOLVED * height
    )
    step, defect = missed(2, hessians[1:-1])
    overlap = jnp.sum(step * defect, axis=1)
    is_safe = overlap**2 > _ACROSS**2 * jnp.sum(step**2, axis=1) * jnp.sum(defect**2, axis=1)
    weight = jnp.where((is_rough[1:] | is_rough[:-1]) & is_safe, 1 / overlap, 0)
    update = weight[:, None, None] * defect[:, None] * defect[:, :, None]
    return at._replace(
        hessian=at.hessian + jnp.pad(update, ((1, 3), (0, 0), (0, 0)))
    ), is_rough.any()


def _size(mesh: Mesh, fields: Array) -> tuple[Array, Array]:
    """The wall's radius and width."""
    density = jnp.sum(mesh.slope(fields) ** 2, axis=1)
    weights = mesh.weights() * density
    width = 0.6 * weights.sum() ** 2 / jnp.sum(weights * density)  # that of tanh(r/width)
    return jnp.sum(weights * mesh.nodes()) / weights.sum(), width


@by_row
def _steps(state: Iterate[Bubble], at: Local) -> Iterate[Bubble]:
    bubble, tolerance = state.value, epsilon() ** 0.4
    mesh, fields, volumes = bubble.mesh, bubble.points[:-2], bubble.volumes()[:, None]
    radius, width = _size(mesh, fields)
    smoothed, is_rough = _mollified(at, fields, width)
    factors = bubble.factors(smoothed, state.damping / width**2)
    force = volumes * at.gradient[:-2]
    errors = mesh.apply(mesh.radial_operator(), fields) + force
    direct, response = jnp.unstack(factors(jnp.dstack([errors, force])), axis=-1)
    # The step has no part along a stretch, which the mesh takes instead.
    # Its weight is level across a thin wall, so that the radius is set by the tension alone.
    stretch = (mesh.weights() * jnp.tanh(mesh.nodes() / (3 * width)) ** 3)[:, None] * mesh.slope(
        fields
    )
    growth = -jnp.sum(stretch * direct) / jnp.sum(stretch * response)
    change = -direct - growth * response
    size = jnp.maximum(abs(change).max() / abs(fields - bubble.points[-2]).max(), abs(growth) / 4)
    share = _SCHEDULE.share(size)

    # With more negative modes, or a stretch that pulls the wrong way, the step would climb.
    modes = factors.negative_modes()
    descends = (modes == 0) | (modes == 1) & (jnp.sum(force * response) < 0)
    mesh, fields = Mesh(mesh.edges * jnp.sqrt(1 + share * growth), DEGREE), fields + share * change
    anew = Mesh(_graded(*_size(mesh, fields), part(at, -2)), DEGREE)
    remeshed = anew.edges, evaluate(mesh.edges, mesh.series(fields), anew.nodes())
    edges, fields = where(size > _REMESH, remeshed, (mesh.edges, fields))
    moved = Bubble(edges, jnp.vstack([fields, bubble.points[-2:]]), bubble.temperature)

    is_undamped = state.damping < _UNDAMPED * (width / (radius + width)) ** 2
    # Where V has no second derivative Newton's steps never settle, and the error tells.
    is_small = size < jnp.where(state.short_steps < _SETTLED, tolerance, tolerance**0.4)
    short_steps = state.short_steps + (descends & is_undamped & (size < tolerance**0.4))
    converged = descends & ((modes == 1) | is_rough) & is_undamped & is_small
    trembles = (state.steps > _RESTLESS) & (state.damping < _TREMBLE) & (size < _TREMBLE)
    converged |= descends & is_rough & trembles
    new = damped(_SCHEDULE, state, moved, size, descends)
    goes_on = new.goes_on & ~converged & jnp.isfinite(size)
    new = new._replace(short_steps=short_steps, converged=converged, goes_on=goes_on)
    return where(state.goes_on, new, state)


@by_row
def _measured(state: Iterate[Bubble], at: Local) -> Bounced:
    found = measure(state.value, at)
    return found._replace(converged=state.converged & found.converged)


def measure(bubble: Bubble, at: Local) -> Bounced:
    kinetic, fields = bubble.kinetic(), bubble.points[:-2] - bubble.points[-2]
    action, series = kinetic + bubble.excess(at.value), bubble.mesh.series(fields)
    # The kinetic term is 3/2 of the action, and the action's error is the square of the fields'.
    virial = abs(kinetic / (1.5 * action) - 1)
    # That feels a rough V through its slope, and so says little of the action.
    is_rough = _mollified(at, fields, _size(bubble.mesh, fields)[1])[1]
    virial = jnp.where(
        is_rough, virial**2 + 2 * _quadrature_error(bubble, at) / abs(action), virial
    )
    unresolved = DEGREE**2 * (abs(series[:, -1]).max() / abs(fields).max()) ** 2
    rounding = 4 * np.pi * epsilon() * jnp.sum(bubble.volumes() * abs(at.value[:-2])) / action
    error = virial + unresolved + abs(rounding) + epsilon() ** 0.7
    converged = (action > 0) & (error < _USABLE)
    return Bounced(bubble, action, bubble.excess(at.dv_dt), error, converged, part(at, -2))


def _quadrature_error(bubble: Bubble, at: Local) -> Array:
    """Of ∫ d³r V, from the corrected trapezoid on each element."""
    mesh, energy = bubble.mesh, at.value[:-2] - at.value[-2]
    r, force = mesh.nodes(), jnp.sum(at.gradient[:-2] * mesh.slope(bubble.points[:-2]), axis=1)
    f, slope, h = r**2 * energy, 2 * r * energy + r**2 * force, jnp.diff(r)
    parts = (h * (f[1:] + f[:-1]) / 2 - h**2 * jnp.diff(slope) / 12).reshape(ELEMENTS, DEGREE)
    apart = abs(parts.sum(axis=1) - mesh.rises(r[:, None], f[:, None])[0])
    last = jnp.diff(mesh.edges) * abs(mesh.series(f[:, None])[:, -2:, 0]).sum(axis=1)
    return 4 * np.pi * jnp.sum(apart + _OF_LAST_TERMS * last)
