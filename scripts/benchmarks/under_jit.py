"""The wait for `jit(value_and_grad(loss))`, beside that for such a loss in plain Diffrax."""

import sys
import time
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw

from .timing import TOLERANCE, best_times, machine

XI = np.repeat([0.2, 0.6, 1.3, 2.4], 8)
EPSILON = np.hypot(XI, np.tile(np.linspace(0.1, 4, 8), 4))
REACH = 11.0  # for ΔR to 1e-8


def shape(x: jax.Array, phase: jax.Array) -> jax.Array:
    return jax.nn.sigmoid(2 * x) * jnp.exp(1j * phase * jax.nn.sigmoid(-2 * x) ** 2)


def by_diffrax(phase: jax.Array) -> jax.Array:
    """The real form of the equations. The axes: component, sector, real or imaginary part."""

    def field(x: jax.Array, w: jax.Array, point: tuple) -> jax.Array:
        m = point[1] * shape(x, phase)
        g = m.imag * np.array([[1], [-1]])
        upper, lower = point[0] + g, point[0] - g
        return jnp.stack([m.real * w[0] - upper * w[1], lower * w[0] - m.real * w[1]])

    def delta_r(epsilon: jax.Array, xi: jax.Array) -> jax.Array:
        wave = jnp.array([[1, 0], [xi / epsilon, -jnp.sqrt(1 - (xi / epsilon) ** 2)]])
        end = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Dopri8(),
            REACH,
            -REACH,
            -0.1,
            jnp.stack([wave, wave], axis=1),
            (epsilon, xi),
            stepsize_controller=diffrax.PIDController(1e-9, 1e-9),
        )
        one, two = end.ys[0] @ np.array([1, 1j])
        reflected = abs((one - 1j * two) / (one + 1j * two)) ** 2
        return reflected[0] - reflected[1]

    return jnp.sum(jax.vmap(delta_r)(EPSILON, XI) ** 2)


def scatter(phase: jax.Array) -> jax.Array:
    return jnp.sum(jw.scatter(jw.Custom(shape, phase), EPSILON, XI, **TOLERANCE).delta_r ** 2)


def flux(phase: jax.Array) -> jax.Array:
    return jw.flux(jw.Kink(phase, 0.01), 100.0, 100.0, 0.1).value


def transport(strength: jax.Array) -> jax.Array:
    return jw.transport(jw.Singlet(strength, width=0.05), 100.0, 100.0, 0.1).value


def s_matrix(phase: jax.Array) -> jax.Array:
    wall = jw.named_wall("domain", delta_theta=phase)
    return jw.s_matrix(wall, EPSILON, XI).probability[:, 0, 0, 0].sum()


def baryogenesis(more: jax.Array) -> jax.Array:
    model = jw.named_model("real-singlet", lambda_hs=0.6 + more, cutoff=-1000.0)
    return jw.baryogenesis(model, 0.3).value


def wait(loss: Callable) -> tuple[float, Callable]:
    """In CPU seconds."""
    start = time.process_time()
    program = jax.jit(jax.value_and_grad(loss)).lower(0.3).compile()
    return time.process_time() - start, program


def main() -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    wait(jnp.sin)  # The compiler's own start counts for none.
    print(f"## Under jit ({machine()}, one core)\n")
    print("| | wait, s | over Diffrax's | XLA's loops | a call, ms |\n|---|---|---|---|---|")
    losses, unit = [scatter, flux, transport, s_matrix, baryogenesis], 0.0
    for loss in by_diffrax, *(f for f in losses if f.__name__ in (sys.argv[1:] or f.__name__)):
        seconds, program = wait(loss)
        unit, loops = unit or seconds, program.as_text().count(" fusion(")
        (call,) = best_times({loss: lambda program=program: program(0.3)}, 10).values()
        ratios = f"{seconds:.1f} | {seconds / unit:.2f}"
        print(f"| {loss.__name__} | {ratios} | {loops} | {1e3 * call:.2f} |", flush=True)
    print()


if __name__ == "__main__":
    main()
