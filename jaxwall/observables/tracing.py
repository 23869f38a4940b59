"""The paper's own procedure, which reads the coefficients at a finite distance from the wall."""

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from ..checks import NON_NEGATIVE
from ..solver import (
    Point,
    State,
    Survey,
    abs2,
    chi_field,
    chiral,
    each_point,
    solve_waves,
    transmitted,
)
from ..walls.base import Wall
from .inputs import as_arrays, evaluate, kinematics
from .scattering import ATOL, RTOL, Scattering, assemble


def trace(wall: Wall, energy: ArrayLike, mass: ArrayLike, y: ArrayLike) -> Scattering:
    """The coefficients from the paper's A, B formulas at y = exp(−z/width), with χ = 1 at y = 0.

    They tend to those of `scatter` as y → ∞. Here `error` and `converged` judge the integration up
    to y, not the distance from that limit. All three arguments broadcast.
    """
    arrays, _ = as_arrays(
        energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE), y=(y, NON_NEGATIVE)
    )
    return evaluate(_trace, wall, arrays, (energy, mass, y))


def _trace(wall: Wall, survey: Survey, energy: Array, mass: Array, y: Array) -> Scattering:
    inputs = kinematics(energy, mass, wall.width, survey.sound & NON_NEGATIVE.holds(y))
    x = jnp.minimum(
        -jnp.log(jnp.where(inputs.valid, y, 1)), survey.outline.edges[-1].astype(y.dtype)
    )
    rtol, atol = (default[y.dtype != jnp.float64] for default in (RTOL, ATOL))

    def one(arguments: tuple[Point, Array]) -> tuple[dict[str, Array], Array]:
        point, x = arguments
        goal = jnp.asarray(atol / 1e3, x.dtype)
        waves = solve_waves(survey, diffrax.Dopri8(), point, goal, x, free=False)
        m = survey.at(x.astype(float)).astype(jnp.result_type(x, 1j))
        return _read(point, waves.w, m), waves.finished.all()

    both, finished = each_point(one, (inputs.points, lax.stop_gradient(x)))
    values = {name: pair[:, 0] for name, pair in both.items()}
    rounding = 64 * jnp.finfo(y.dtype).eps
    errors = {name: jnp.abs(pair[:, 0] - pair[:, 1]) + rounding for name, pair in both.items()}
    within = jnp.stack([errors[name] <= atol + rtol * jnp.abs(values[name]) for name in values])
    values["error"] = jnp.where(finished, lax.stop_gradient(errors["delta_r"]), jnp.inf)
    closed = {"r_rl": 1, "r_lr": 1}
    values = {n: jnp.where(inputs.is_open, value, closed.get(n, 0)) for n, value in values.items()}
    return assemble(inputs.valid, (within.all(0) & finished) | ~inputs.is_open, **values)


def _read(point: Point, w: State, m: Array) -> dict[str, Array]:
    """The paper's section 2.3. By sector, `forward` is ψ₁ or ψ₄, and `backward` is ψ₃ or ψ₂."""
    slopes = chiral(chi_field(w, point.epsilon, point.xi, m))
    (a_forward, b_forward), (a_backward, b_backward) = (
        [abs2((psi + sign * slope / (1j * point.epsilon)) / 2) for sign in (1, -1)]
        for psi, slope in zip(chiral(w), slopes, strict=True)
    )
    far = transmitted(point, jnp.ones(2, m.dtype))
    forward, backward = (abs2(psi[0]) for psi in chiral(far))

    def incident(own: int, other: int) -> tuple[Array, Array, Array]:
        # These weights |C|² cancel the other chirality's incident current.
        c_own, c_other = a_forward[other], a_backward[own]
        current = c_own * a_forward[own] - c_other * a_backward[other]
        reflected = c_own * b_backward[own] - c_other * b_forward[other]
        kept, flipped = c_own * forward - c_other * backward, c_other * forward - c_own * backward
        return reflected / current, kept / current, flipped / current

    (r_rl, t_rr, t_rl), (r_lr, t_ll, t_lr) = incident(0, 1), incident(1, 0)
    return {
        "r_rl": r_rl,
        "r_lr": r_lr,
        "delta_r": r_rl - r_lr,
        "t_ll": t_ll,
        "t_lr": t_lr,
        "t_rr": t_rr,
        "t_rl": t_rl,
    }
