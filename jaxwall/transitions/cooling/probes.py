"""Minima from many starts and temperatures, and what they say of the model as a whole.

Each field has a scale: today's Higgs field, or its own value today if that is larger.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine import arrays
from ...numerics.iteration import epsilon, part
from ..causes import first_of
from ..local import Local, guesses, local
from ..minima import RUNAWAY, Descent, settle, stiffest
from ..rows import by_row
from ..theory import Theory
from .phases import ON, Range

# Temperatures, over today's Higgs field.
TODAY = 1e-3
_COLDEST = 1e-6  # At the electroweak scale, nucleosynthesis has begun by then.
HOTTEST = 10.0  # unless the symmetry returns only above it
_PROBED = np.r_[0.01, 0.03, 0.06, 0.1, np.geomspace(0.14, 1.3, 13), 1.7, 2.3, 3, 4.2, 6, HOTTEST]
_PROBED = np.r_[_PROBED, 30, 100, 1000]
_FAR = 10.0  # scales. What lies beyond both this and a barrier is not the model's business.
_DROWNED = 1e-6  # The rounding of V may be this share of the Higgs field's fourth power.
_SYMMETRIC = 1e-9  # A symmetry leaves each slope of V the same to this share.
_HEAVIEST = 1e11  # squared masses, over the Higgs field's square. Rounding then hides light ones.


class Today(NamedTuple):
    fields: Float[Array, " fields"]
    temperature: Array
    scale: Float[Array, " fields"]


class Seeds(NamedTuple):
    """Minima. The first is today's."""

    fields: Float[Array, "seeds fields"]
    temperature: Float[Array, " seeds"]
    value: Float[Array, " seeds"]
    higgs: Float[Array, " seeds"]
    exists: Bool[Array, " seeds"]


class Survey(NamedTuple):
    today: Today
    symmetries: Bool[Array, " flips"]
    """Which of the `flips` leave V as it is."""
    ends: Range
    seeds: Seeds
    hottest: Array
    """The seed in which the plasma starts."""
    status: Array


def flips(count: int) -> np.ndarray:
    """All choices of the fields' signs. The first changes none."""
    return np.array(list(itertools.product([1, -1], repeat=count)), np.int8)


def nearest_image(fields: Array, target: Array, symmetries: Array, scale: Array) -> Array:
    """The signs that bring the fields nearest to the target, with as few changes as will do."""
    signs = flips(len(scale))
    overlap = jnp.sum(signs * (fields * target / scale**2)[..., None, :], axis=-1)
    overlap -= ON**2 * (signs < 0).sum(axis=1)
    return jnp.asarray(signs)[jnp.argmax(jnp.where(symmetries, overlap, -np.inf), axis=-1)]


def survey(theory: Theory, given: Range, needed: Array) -> Survey:
    """An end of the range that is not `given` is None."""
    guess = guesses(theory, len(needed))[:, :1]
    rough = _today(guess, local(theory, guess, TODAY * arrays.abs(guess).max(axis=(1, 2))), None)
    found = settle(theory, guess, rough.temperature, rough.scale, needed)
    today = _today(found.fields, local(theory, found.fields, rough.temperature), rough)
    starts, temperatures, images = _starts(today, given)
    found = settle(theory, starts, temperatures, today.scale, needed)
    at = local(theory, found.fields, temperatures)
    return _judged(today, found, at, local(theory, images, today.scale.min(axis=1)), given)


@by_row
def _today(fields: Array, at: Local, rough: Today | None) -> Today:
    """Where there is no vacuum with the Higgs field on, the `rough` guess stays."""
    fields, higgs, largest = fields[0], at.higgs[0], abs(fields).max()
    if rough is None:
        higgs = jnp.where(higgs > epsilon() * largest, higgs, largest)
    else:
        is_sound = (higgs > ON * rough.scale.min()) & (
            abs(fields) < RUNAWAY / 2 * rough.scale
        ).all()
        fields = jnp.where(is_sound, fields, rough.fields)
        higgs = jnp.where(is_sound, higgs, rough.scale.min())
    scale = jnp.maximum(higgs, abs(fields))
    return Today(fields, TODAY * scale.min(), scale)


def _offsets(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts at no temperature, and at each probed one: the origin, on the axes, and off them.

    Each set leaves its first place to today's vacuum.
    """
    random, axes = np.random.default_rng(0), np.vstack([np.eye(count), -np.eye(count)])

    def off_the_axes(sizes: np.ndarray) -> np.ndarray:
        points = random.normal(size=(len(sizes), count))
        return points * (sizes / np.linalg.norm(points, axis=1))[:, None]

    first = np.zeros((2, count))
    cold = (
        first,
        *(size * axes for size in (0.3, 1, 3, _FAR)),
        off_the_axes(np.geomspace(0.5, _FAR, 16)),
    )
    warm = [
        np.vstack([first, axes, off_the_axes(np.array([0.5, 1]))]) for _ in range(len(_PROBED) + 1)
    ]
    return np.vstack(cold), np.array(warm)


@by_row
def _starts(today: Today, given: Range) -> tuple[Array, Array, Array]:
    """With their temperatures, and the mirror images of a generic point."""
    (cold, warm), scale = _offsets(len(today.fields)), today.scale
    cold, warm = ((scale * a).at[..., 0, :].set(today.fields) for a in (cold, warm))
    probed = scale.min() * jnp.asarray(np.r_[_PROBED, _PROBED[-1]], float)
    if given.hottest is not None:
        probed = probed.at[-1].set(given.hottest)
    probed = jnp.repeat(jnp.clip(probed, *given), warm.shape[1])
    temperatures = jnp.append(jnp.full(len(cold), today.temperature), probed)
    generic = scale * (0.5 + 0.2 * np.cos(1.0 + np.arange(len(scale))))
    return jnp.vstack([cold, *warm]), temperatures, generic * flips(len(scale))


def is_lower(value: Array, other: Array, hessian: Array, scale: Array) -> Array:
    """Beyond rounding, which would tell apart two copies of one phase."""
    typical = abs(other) + stiffest(hessian, scale.min()) * scale.min() ** 2
    return value < other - 1e3 * epsilon() * typical


@by_row
def _judged(today: Today, found: Descent, at: Local, images: Local, given: Range) -> Survey:
    (cold, warm), scale, higgs = _offsets(len(today.fields)), today.scale, today.scale.min()
    number, sizes = np.arange(len(at.value)), abs(found.fields / scale).max(axis=1)
    is_cold = number < len(cold)
    is_near = np.r_[np.linalg.norm(cold, axis=1) <= 1, np.ones(warm[..., 0].size, bool)]
    exists = found.is_minimum & (is_near | (sizes < _FAR))
    is_deeper = is_cold & is_lower(at.value, at.value[0], at.hessian[0], scale)

    hottest = len(cold) + _hottest(*part((exists, at), np.s_[len(cold) :]), scale, given.hottest)
    coldest = _COLDEST * higgs if given.coldest is None else given.coldest
    ends = Range(jnp.minimum(coldest, at.temperature[hottest]), at.temperature[hottest])
    status = first_of(
        ("not resolved (precision)", scale.dtype != np.float64),
        ("unbounded", (is_cold & is_near & (sizes > RUNAWAY / 2)).any()),
        ("not finite", ~jnp.isfinite(at.value[0] + at.hessian[0].sum())),
        ("not resolved (scales)", abs(at.hessian[0]).max() > _HEAVIEST * higgs**2),
        ("not resolved", ~found.is_minimum[0]),
        ("not resolved (constant)", epsilon() * abs(at.value[0]) > _DROWNED * higgs**4),
        ("not the lowest", (at.higgs[0] <= ON * higgs) | (is_deeper & (exists | is_near)).any()),
    )
    slopes = images.gradient * flips(len(scale))
    symmetries = (
        (abs(slopes - slopes[0]) <= _SYMMETRIC * abs(slopes[0])).all(axis=1).at[0].set(True)
    )
    exists &= (ends.coldest <= at.temperature) & (at.temperature <= ends.hottest)
    seeds = Seeds(found.fields, at.temperature, at.value, at.higgs, exists)
    return Survey(today, symmetries, ends, seeds, hottest, status)


def _hottest(exists: Array, at: Local, scale: Array, given: Array | None) -> Array:
    """The lowest minimum, at the top of the coldest stretch of T in which its Higgs field is off.

    At large couplings a one-loop potential may break the symmetry again above that, which means
    nothing.
    """
    probes, origin = np.arange(len(_PROBED) + 1), 1
    exists, value, higgs = (a.reshape(len(probes), -1) for a in (exists, at.value, at.higgs))
    is_deeper = is_lower(value, value[:, origin, None], at.hessian[origin], scale)
    is_better = exists & (is_deeper | ~exists[:, origin, None])
    lowest = jnp.argmin(jnp.where(is_better, value, np.inf), axis=1)
    lowest = jnp.where(is_better.any(axis=1), lowest, origin)
    is_off = exists[probes, lowest] & (higgs[probes, lowest] <= ON * scale.min())

    usual, first = np.searchsorted(_PROBED, HOTTEST), jnp.argmax(is_off)
    last = jnp.where(~is_off & (probes > first), probes - 1, probes[-1]).min()
    top = jnp.where(exists.any(axis=1) & (probes <= usual), probes, 0).max()
    top = jnp.where(is_off.any(), jnp.minimum(last, jnp.maximum(usual, first)), top)
    top = top if given is None else probes[-1]
    return top * exists.shape[1] + lowest[top]
