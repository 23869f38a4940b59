"""The script that a user would write without jaxwall: ΔR of a kink at 32 points."""

import diffrax
import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)


def reflection(epsilon: jax.Array, xi: jax.Array, phase: jax.Array) -> jax.Array:
    def field(x: jax.Array, w: jax.Array, _: None) -> jax.Array:
        rho = jax.nn.sigmoid(2 * x)
        f, g = xi * rho * jnp.cos(phase * (1 - rho)), xi * rho * jnp.sin(phase * (1 - rho))
        return jnp.array([[f, -epsilon - g], [epsilon - g, -f]]) @ w

    start = jnp.array([[1, 0], [xi / epsilon, -jnp.sqrt(1 - (xi / epsilon) ** 2)]])
    controller = diffrax.PIDController(rtol=1e-9, atol=1e-9)
    term, solver = diffrax.ODETerm(field), diffrax.Dopri8()
    w = diffrax.diffeqsolve(term, solver, 11.0, -11.0, None, start, stepsize_controller=controller)
    upper, lower = w.ys[0] @ jnp.array([1, 1j])
    return jnp.abs((upper - 1j * lower) / (upper + 1j * lower)) ** 2


@jax.jit
@jax.vmap
def delta_r(epsilon: jax.Array) -> jax.Array:
    both = jax.vmap(reflection, (None, None, 0))(epsilon, 1.0, jnp.array([-1.0, 1.0]))
    return both[0] - both[1]


if __name__ == "__main__":
    print(delta_r(jnp.linspace(1.01, 4, 32)))
