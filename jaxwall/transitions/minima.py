"""∇V = 0, by Newton's method turned downhill, within a region of trust.

Only derivatives of V steer the descent, so a constant in it does no harm, however large.
Optimistix's minimisers compare its values, and would be compiled anew for each potential.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..engine.fusion import fuse, once, stacked, summed
from ..numerics.iteration import epsilon, iterate, where
from ..numerics.matrices import Modes, eigen, invert
from .local import Local, local
from .rows import by_row, zeros
from .theory import Theory

SMALL = 0.02
"""Of its scale: the size that a field near 0 is measured by."""
RUNAWAY = 1e3
"""A minimum is not sought beyond so many scales, unless it was guessed."""
CANCELLED = 1e-4
"""A step that leaves this share of a field is heading for exactly 0. If not, the next mends it."""
_MOST_STEPS = 150
_DIGITS = 0.62  # The last step squares the error, so that all digits are then right.
_FARTHEST = 1e8  # scales from a user's guess
# Steps so short stay in their valley. From a guess, they are shares of the scale or of the way so
# far. Else they are shares of the fields' size, as is the first one off a saddle.
_FIRST_FROM_A_GUESS, _LONGEST_FROM_A_GUESS = 0.1, 0.5
_LONGEST, _KICK = 0.25, 0.02
_WIDER, _SHORTER = 1.3, 0.25  # the next step: after one that led down, and in place of another
_LIGHT = 1e-2  # of the stiffest mode's curvature, and of what it has to gain
_HEAVY = 10.0  # A mode whose mass is so far above the scale has no say in what is flat.


class Descent(NamedTuple):
    fields: Float[Array, "*points fields"]
    last: Float[Array, "*points fields"]
    """The step that led here."""
    trust: Float[Array, "*points 3"]
    """V's first two derivatives along that step where it began, and the radius of trust."""
    steps: Array
    is_minimum: Array
    """From a guess, a saddle counts too."""
    goes_on: Array


def begun(fields: Array, needed: Array, radius: float = _LONGEST) -> Descent:
    none = zeros(*fields.shape[:-1], dtype=np.int32)
    needed = needed.reshape(needed.shape + (1,) * (none.ndim - needed.ndim))
    trust = zeros(*none.shape, 3) + np.array([0, 0, radius / _WIDER], "f4")
    return Descent(fields, zeros(*fields.shape), trust, none, none > 0, (none == 0) & needed)


def settle(
    theory: Theory,
    fields: Float[Array, "rows points fields"],
    temperature: Array | None,
    scale: Array,
    needed: Array,
) -> Descent:
    """The minima below `fields`. Each field has a `scale` of its own.

    Without a `temperature` the fields are a user's guesses, and the one scale is their distance.
    They may be far off, and one on a saddle stays there, so that the user can be told.
    """
    guesses, radius = (fields, _FIRST_FROM_A_GUESS) if temperature is None else (None, _LONGEST)

    def step(state: Descent) -> Descent:
        at = local(theory, state.fields, temperature, state.goes_on)
        return _steps(state, at, scale, guesses)

    return iterate(step, begun(fields, needed, radius))


def size_of(fields: Array, scale: Array) -> Array:
    """The norm of the fields, in which one with a far larger scale than the least hardly counts."""
    return jnp.linalg.norm(fields * (scale.min() / scale) ** 2, axis=-1, keepdims=True)


@by_row
def _steps(state: Descent, at: Local, scale: Array, guesses: Array | None) -> Descent:
    def step(state: Descent, at: Local, guess: Array | None) -> Descent:
        return where(state.goes_on, downhill(state, at, eigen(at.hessian), scale, guess), state)

    return jax.vmap(step)(state, at, guesses)


def downhill(
    state: Descent,
    at: Local,
    modes: Modes,
    scale: Array,
    guess: Array | None = None,
    digits: float = _DIGITS,
) -> Descent:
    """Newton's step, or back along the last one if that led up.

    It ends with a step so short that the fields had this share of their `digits` before it.
    """
    eps, fields, last, (slope, bend, radius) = epsilon(), state.fields, state.last, state.trust
    move, length = _newton(fields, at, modes, scale, guess is not None)
    if guess is None:
        unit, longest = jnp.maximum(size_of(fields, scale), abs(fields)) + SMALL * scale, _LONGEST
        is_near = (unit < RUNAWAY * scale).all()
        is_saddle = modes.eigenvalues.min() < -_least_curvature(modes.eigenvalues, scale.min())
    else:
        unit, longest = jnp.maximum(scale, abs(fields - guess)), _LONGEST_FROM_A_GUESS
        is_near, is_saddle = unit.max() < _FARTHEST * scale, jnp.bool_(False)

    def along(step: Array) -> tuple[Array, Array]:
        return summed(step * at.gradient), summed(step * summed(step[:, None] * at.hessian))

    (slope_here, bend_here), taken = along(last), jnp.max(abs(last) / unit)
    rise = (slope + slope_here) / 2 + (bend - bend_here) / 12  # exact for quartics
    # Close to the minimum, rounding hides the descent.
    is_finite = jnp.isfinite(at.value + summed(at.gradient + summed(at.hessian)))
    is_lower = is_finite & ((rise <= 0) | (taken < 10 * eps**0.4))
    radius = jnp.where(is_lower, jnp.minimum(_WIDER * radius, longest), _SHORTER * taken)

    # Just inside a ring of minima, its flat direction looks like a saddle's.
    shortest = jnp.where(is_saddle, eps**_DIGITS, eps**digits) * 2 * scale.min()
    is_still = is_lower & (length < shortest)
    is_minimum = is_still & ~is_saddle
    goes_on = ~is_minimum & (state.steps < _MOST_STEPS) & is_near & (radius > eps**0.7)
    verdict = is_lower, is_still, is_minimum, goes_on, radius
    is_lower, is_still, is_minimum, goes_on, radius = fuse(verdict)

    # Of two mirror images, that in which the field which moves most is positive.
    off = summed(modes.axes.T * _first_largest(-modes.eigenvalues)[:, None])
    off *= jnp.sign(summed(off * _first_largest(abs(off)))) * _KICK * SMALL * scale
    move *= jnp.minimum(1, jnp.min(radius * unit / abs(move)))
    move = jnp.where(is_still & ~is_minimum, off, move)
    # Only a wall needs the digits of a tiny CP phase.
    is_zero = abs(fields + move) < CANCELLED * abs(move) + eps * scale * (guess is None)
    move = once(jnp.where(is_zero, -fields, move))

    onward = fields + move, move, stacked([*along(move), radius])
    shorter = stacked([_SHORTER * slope, _SHORTER**2 * bend, radius])
    moved = where(is_lower, onward, (fields - (1 - _SHORTER) * last, _SHORTER * last, shorter))
    # A descent that fails stays where V was last evaluated, which shows why.
    moved = where(goes_on | is_minimum, moved, (fields, last, state.trust))
    return Descent(*moved, state.steps + 1, is_minimum, goes_on)


def _first_largest(values: Array) -> Array:
    return np.arange(len(values)) == jnp.argmax(values)


def _newton(
    fields: Array, at: Local, modes: Modes, scale: Array, is_exact: bool
) -> tuple[Array, Array]:
    """The move, and its length beyond rounding.

    If it `is_exact`, it serves for fields of any masses. That costs twice the work, and follows
    rounding, which over a whole history would let the fields wander along a flat direction.
    """
    eps, (curvatures, axes) = epsilon(), modes
    floor = _least_curvature(curvatures, None if is_exact else scale.min())
    along = summed(at.gradient[:, None] * axes)
    stiffness = jnp.maximum(abs(curvatures), floor)
    if not is_exact:
        size = size_of(fields, scale) + SMALL * scale.min()
        noise = 100 * eps * stiffest(curvatures, scale.min()) * size
        moves = jnp.where(abs(along) <= noise, 0, -along / stiffness)
        return summed((axes * moves).T), abs(moves).max()
    noise = 8 * eps * summed(summed(abs(at.hessian * fields).T)[:, None] * abs(axes))
    of_all = 100 * eps * abs(curvatures).max() * abs(fields).max()
    noise = jnp.where(abs(curvatures) < floor, of_all, noise)
    is_noise = abs(along) <= noise
    moves = jnp.where(is_noise & (noise > eps**0.3 * scale * stiffness), 0, -along / stiffness)
    moves, beyond, curvatures = once((moves, jnp.where(is_noise, 0, abs(moves)), curvatures))
    # A heavy field that is off its valley gives the light ones false masses, so it goes first.
    gains, is_stiffest = stiffness * moves**2, curvatures == curvatures.max()
    pending = jnp.where(is_stiffest & (abs(moves) > eps**0.45 * scale), gains, 0).max()
    waits = (stiffness < _LIGHT * curvatures.max()) & (gains < _LIGHT * pending)
    return summed((axes * jnp.where(waits, 0, moves)).T), beyond.max()


def stiffest(curvatures: Array, scale: Array) -> Array:
    """The largest curvature, unless that is a heavy field's."""
    return jnp.minimum(abs(curvatures).max(), (_HEAVY * scale) ** 2)


def _least_curvature(curvatures: Array, scale: Array | None) -> Array:
    """A Goldstone boson's is the rounding of terms that may well exceed the largest one.

    With a `scale` for the masses, half of the minimum's digits may be wrong as well.
    """
    eps, largest = epsilon(), abs(curvatures).max()
    if scale is None:
        return min(1e4 * eps, eps**0.5) * largest + eps**4
    return eps**0.5 * stiffest(curvatures, scale) + 64 * eps * largest + eps**4


def is_flat(curvatures: Array, scale: Array | None) -> Array:
    return abs(curvatures) < _least_curvature(curvatures, scale)


def flat_directions(at: Local) -> tuple[Array, Array]:
    """The projector on those of a minimum, and its curvatures, of which theirs are 0."""
    curvatures, axes = eigen(at.hessian)
    flags = is_flat(curvatures, None if at.temperature is None else at.temperature + at.higgs)
    return jnp.sum((axes * flags)[:, None] * axes, axis=2), jnp.where(flags, 0, curvatures)


def shift(at: Local, push: Array) -> Array:
    """How a minimum moves when ∇V changes by `push`."""
    flat = flat_directions(known := lax.stop_gradient(at))[0] * abs(known.hessian).max()
    return -jnp.sum(invert(at.hessian + flat).matrix * push, axis=1)
