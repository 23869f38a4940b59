"""Two Higgs doublets with a CP phase, in the high-temperature expansion. Units are GeV.

The potential has a softly broken Z₂, and its barrier is the bosons' thermal cubic term. The top
couples to the second doublet.
"""

from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..checks import parameters
from .model import KINDS, Kind, Model, defaults_of
from .potential import PotentialWall

Parameters = dict[str, Array]
_GAUGE = 0.087  # (3g² + g'²)/16


def squared_masses(p: Parameters) -> tuple[Array, Array]:
    shared, t2 = _GAUGE + (2 * p["lambda3"] + p["lambda4"]) / 12, p["temperature"] ** 2
    first, second = shared + p["lambda1"] / 4, shared + p["lambda2"] / 4 + p["yukawa"] ** 2 / 4
    return p["m2_11"] + first * t2, p["m2_22"] + second * t2


def quartic(fields: Array, p: Parameters) -> Array:
    one, two, real, imaginary = bilinears(fields)
    value = (p["lambda1"] * one**2 + p["lambda2"] * two**2) / 2 + p["lambda3"] * one * two
    return value + p["lambda4"] * one * two + p["lambda5"] * (real**2 - imaginary**2)


def bilinears(fields: Array) -> tuple[Array, ...]:
    """Φ₁†Φ₁, Φ₂†Φ₂ and both parts of Φ₁†Φ₂. Both phases move, so that no Z current flows."""
    a, b, c, d = fields
    return (a * a + b * b) / 2, (c * c + d * d) / 2, (a * c + b * d) / 2, (a * d - b * c) / 2


def potential(fields: Array, p: Parameters) -> Array:
    (one, two, real, imaginary), (m2_1, m2_2) = bilinears(fields), squared_masses(p)
    mixing = 2 * p["m2_12"] * (jnp.cos(p["phase"]) * real - jnp.sin(p["phase"]) * imaginary)
    cubic = p["cubic"] * p["temperature"] * higgs(fields, p) ** 3
    return m2_1 * one + m2_2 * two - mixing - cubic + quartic(fields, p)


def higgs(fields: Array, _: Parameters) -> Array:
    return jnp.sqrt(jnp.sum(fields**2))


def top_mass(fields: Array, p: Parameters) -> Array:
    return p["yukawa"] * (fields[2] + 1j * fields[3]) / 2**0.5


def broken(p: Parameters) -> Array:
    """Along the lightest direction at the origin, just beyond the minimum if there is one."""
    m2_1, m2_2 = squared_masses(p)
    beta = jnp.arctan2(2 * p["m2_12"], m2_2 - m2_1) / 2
    first = jnp.cos(beta) * jnp.array([jnp.cos(p["phase"]), jnp.sin(p["phase"])])
    direction = jnp.append(first, jnp.array([jnp.sin(beta), 0]))
    m2 = (m2_1 + m2_2) / 2 - jnp.hypot((m2_1 - m2_2) / 2, p["m2_12"])
    cubic, coupling = 3 * p["cubic"] * p["temperature"], 4 * quartic(direction, p)
    root = jnp.sqrt(jnp.maximum(cubic**2 - 4 * coupling * m2, 0))
    return 1.2 * direction * (cubic + root) / (2 * coupling)


class TwoDoublets(PotentialWall):
    """The fields are Re and Im of √2 Φ₁⁰ and √2 Φ₂⁰, with h² the sum of their squares:

        V = (m₁₁² + c₁T²) |Φ₁|² + (m₂₂² + c₂T²) |Φ₂|² − (m₁₂² e^{i·phase} Φ₁†Φ₂ + h.c.) − cubic·T h³
            + λ₁|Φ₁|⁴/2 + λ₂|Φ₂|⁴/2 + λ₃|Φ₁|²|Φ₂|² + λ₄|Φ₁†Φ₂|² + λ₅ Re (Φ₁†Φ₂)².

    The gauge bosons alone give `cubic` = 0.01; heavy scalars add to it. The defaults are an
    illustration, and not our world: at T = 0 they give v = 188 and a Higgs mass of 97. They have a
    wall for T from 90 to 96, and nucleate at 95.2.
    """

    kind: ClassVar = "two-doublets"
    positive: ClassVar = ("temperature", "lambda1", "lambda2")

    def __init__(
        self,
        temperature: ArrayLike,
        phase: ArrayLike = 0.3,
        m2_11: ArrayLike = 7000.0,
        m2_22: ArrayLike = 7000.0,
        m2_12: ArrayLike = 12000.0,
        lambda1: ArrayLike = 0.26,
        lambda2: ArrayLike = 0.26,
        lambda3: ArrayLike = 2.0,
        lambda4: ArrayLike = -1.0,
        lambda5: ArrayLike = -0.74,
        cubic: ArrayLike = 0.08,
        yukawa: ArrayLike = 1.4,
    ) -> None:
        given = {"temperature": temperature, "phase": phase, "cubic": cubic, "yukawa": yukawa}
        given |= {"m2_11": m2_11, "m2_22": m2_22, "m2_12": m2_12, "lambda1": lambda1}
        given |= {"lambda2": lambda2, "lambda3": lambda3, "lambda4": lambda4, "lambda5": lambda5}
        super().__init__(
            potential,
            parameters(**given),
            symmetric=[0.0] * 4,
            broken=broken,
            mass=top_mass,
            higgs=higgs,
        )


KINDS["two-doublets"] = Kind(
    partial(Model, potential, vacuum=broken, mass=top_mass, higgs=higgs, degrees=110.75),
    defaults_of(TwoDoublets),
)
