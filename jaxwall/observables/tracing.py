"""The paper's own procedure, which reads the coefficients at a finite distance from the wall."""

import dataclasses
from typing import Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from ..checks import NON_NEGATIVE
from ..numerics.matrices import abs2
from ..profile import Profile
from ..scattering.field import Point, State, chi_field, chiral, transmitted
from ..walls.base import Wall
from .inputs import evaluate, kinematics, nan_like
from .observable import Info, Observable, Points, Solved
from .scattering import ATOL, COEFFICIENTS, RTOL, Scattering
from .verbs import Energy, Input, Mass, checked, domains_of

_MARGIN = 1e3  # The steps aim so far below atol, since even the looser solution must meet it.


@checked
def trace(
    wall: Wall, energy: Energy, mass: Mass, y: Annotated[ArrayLike, Input(NON_NEGATIVE)]
) -> Scattering:
    """The coefficients from the paper's A, B formulas at y = exp(−z/width), with χ = 1 at y = 0.

    They tend to those of `scatter` as y → ∞. Here `error` and `converged` judge the integration up
    to y, not the distance from that limit. All three arguments broadcast.
    """
    values, info = evaluate(_Trace(), wall, energy=energy, mass=mass, y=y)
    return Scattering(*values, error=info.error, converged=info.converged)


@dataclasses.dataclass(frozen=True)
class _Trace(Observable):
    domains: ClassVar = domains_of(trace)

    def failed(self, points: Points) -> tuple[tuple, Info]:
        nan = nan_like(points["energy"])
        return (nan,) * len(COEFFICIENTS), Info(nan, np.False_)

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        from ..scattering.explicit import ROUNDING, each_point, mass_at, solve_waves

        (at, is_open), dtype = kinematics(points, profile.width, wanted), points["y"].dtype
        x = jnp.minimum(-jnp.log(points["y"]), profile.edges[:, -1:].astype(dtype))
        rtol, atol = RTOL.default(dtype), ATOL.default(dtype)

        def one(profile: Profile, point: Point, x: Array) -> tuple[Array, Array]:
            goal = jnp.asarray(atol / _MARGIN, dtype)
            waves = solve_waves(profile, None, point, goal, x, free=False)
            return _read(point, waves.w, mass_at(profile, x, dtype)), waves.finished.all()

        both, finished = each_point(one, profile, at, lax.stop_gradient(x))
        values, loose = jnp.moveaxis(both, (-1, -2), (0, 1))
        sampling = 2 * at.xi * profile.total_error()[:, :2].sum(axis=1, keepdims=True)
        errors = abs(values - loose) + ROUNDING * jnp.finfo(dtype).eps + sampling.astype(dtype)
        converged = (errors <= atol + rtol * abs(values)).all(axis=0) & finished | ~is_open
        error = jnp.where(finished, errors[COEFFICIENTS.index("delta_r")], jnp.inf)
        closed = np.array([name.startswith("r_") for name in COEFFICIENTS])[:, None, None]
        values = tuple(jnp.where(is_open, values, closed))
        converged &= jnp.isfinite(sum(values))
        return Solved(values, Info(jnp.where(is_open, error, 0), converged))


def _read(point: Point, w: State, m: Array) -> Array:
    """The paper's section 2.3. By sector, `forward` is ψ₁ or ψ₄, and `backward` is ψ₃ or ψ₂."""
    slopes = chiral(chi_field(w, point.gap, point.xi, m))
    (a_forward, b_forward), (a_backward, b_backward) = (
        [abs2((psi + sign * slope / (1j * point.epsilon)) / 2) for sign in (1, -1)]
        for psi, slope in zip(chiral(w), slopes, strict=True)
    )
    far = transmitted(point)
    forward, backward = (abs2(psi[0]) for psi in chiral(far))

    def incident(own: int, other: int) -> tuple[Array, Array, Array]:
        # These weights |C|² cancel the other chirality's incident current.
        c_own, c_other = a_forward[other], a_backward[own]
        current = c_own * a_forward[own] - c_other * a_backward[other]
        reflected = c_own * b_backward[own] - c_other * b_forward[other]
        kept, flipped = c_own * forward - c_other * backward, c_other * forward - c_own * backward
        return reflected / current, kept / current, flipped / current

    (r_rl, t_rr, t_rl), (r_lr, t_ll, t_lr) = incident(0, 1), incident(1, 0)
    return jnp.stack([r_rl, r_lr, r_rl - r_lr, t_ll, t_lr, t_rr, t_rl])
