"""From the tree potential of two doublets that violate CP to n_B/s and its gradient.

The couplings are BSMPT's example. The two kinds of daisies show how uncertain the theory is.
"""

import jax
import jax.numpy as jnp

import jaxwall as jw

VELOCITY = 0.1
V1, V2 = 246.21965 * jnp.array([1, 4.64487]) / jnp.hypot(1, 4.64487)
COUPLINGS = {"l1": 3.29771, "l2": 0.274365, "l3": 4.71019, "l4": -2.23056, "l5": -2.43487}
COUPLINGS |= {"l5i": 0.124948, "m12": 2706.86}


def tree(doublets, _, p):
    one, two = doublets
    a, b, c = jnp.vdot(one, one).real, jnp.vdot(two, two).real, jnp.vdot(one, two)
    value = p["m11"] * a + p["m22"] * b + (p["l1"] * a**2 + p["l2"] * b**2) / 2 + p["l3"] * a * b
    mixing = (p["l5"] + 1j * p["l5i"]) * c - 2 * (p["m12"] + 1j * p["m12i"]) + 2j * p["l6i"] * a
    return value + p["l4"] * abs(c) ** 2 + (mixing * c).real


def baryons(couplings, daisies):
    # The vacuum fixes three couplings. Im λ₆ is 0, but the loop shifts it.
    p, l345 = dict(couplings, l6i=0.0), couplings["l3"] + couplings["l4"] + couplings["l5"]
    p["m11"] = p["m12"] * V2 / V1 - (p["l1"] * V1**2 + l345 * V2**2) / 2
    p["m22"] = p["m12"] * V1 / V2 - (p["l2"] * V2**2 + l345 * V1**2) / 2
    p["m12i"] = p["l5i"] * V1 * V2 / 2
    shifted = [name for name in p if name != "l4"]
    model = jw.higgs_sector(
        tree, p, doublets=2, vacuum=[V1, V2], counterterms=shifted, daisies=daisies
    )
    found = jw.baryogenesis(model, VELOCITY)
    return found.value, (found.transition.nucleation_temperature, found.strength)


for daisies in "arnold-espinosa", "parwani":
    (value, (t_n, strength)), slopes = jax.value_and_grad(baryons, has_aux=True)(COUPLINGS, daisies)
    print(f"{daisies}: T_n = {t_n:.2f} GeV, h/T₋ = {strength:.2f}, n_B/s = {value:.3e}")
    for name, slope in slopes.items():
        print(f"  d ln(n_B/s)/d ln {name:<3} = {slope * COUPLINGS[name] / value:7.3f}")
