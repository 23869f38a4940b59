"""Sixteen ordinary calls in a new process. Prints the CPU seconds of a new `Custom` function."""

import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw

KINK, SINGLET = jw.Kink(-1.0, 0.01), jw.Singlet(0.2, width=0.05)


def with_gradient(function: object, at: object) -> None:
    jax.block_until_ready((function(at), jax.grad(function)(at)))


def on_a_new_function(phase: object) -> float:
    def shape(x: jax.Array, size: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(2 * x) * jnp.exp(1j * size * phase(-x * jax.nn.sigmoid(-2 * x)))

    start = time.process_time()
    jw.scatter(jw.Custom(shape, 0.7), 1.2, 1.0)
    return time.process_time() - start


def potential(fields: jax.Array, p: dict) -> jax.Array:
    (h2, s2), t2 = fields**2, p["temperature"] ** 2
    quartic = 0.129 * h2**2 + s2**2 + p["portal"] * h2 * s2
    return ((0.43 * t2 - 7812) * h2 + (0.4 * t2 - 12832) * s2) / 2 + quartic / 4


def baryons(portal: float) -> jax.Array:
    wall = jw.PotentialWall(
        potential,
        {"temperature": 100.0, "portal": portal},
        symmetric=[0.0, 90.0],
        broken=[170.0, 0.0],
        mass=lambda fields, _: 0.7 * fields[0] * (1 + 1j * fields[1] / 500),
    )
    return jw.transport(wall, wall.broken_mass, 100.0, 0.3).value


if __name__ == "__main__":
    with_gradient(lambda wall: jw.scatter(wall, 120.0, 100.0).delta_r, KINK)
    for count in 50, 2500:
        jw.scatter(KINK, np.linspace(101, 400, count), 100.0)
    with_gradient(lambda wall: jw.flux(wall, 100.0, 100.0, 0.1).value, KINK)
    z = np.linspace(-0.1, 0.1, 201)
    jw.flux(jw.Tabulated(z, KINK(z)), 100.0, 100.0, 0.1)
    # The first also compiles what all functions share, and Python may collect garbage in another.
    print(min(on_a_new_function(f) for f in (jnp.tanh, jnp.arctan, jax.nn.sigmoid)))
    with_gradient(lambda wall: jw.transport(wall, 100.0, 100.0, 0.1).value, SINGLET)
    for count in 20, 30:
        jw.transport(SINGLET, 100.0, 100.0, np.linspace(0.1, 0.6, count))
    with_gradient(baryons, 0.9)
