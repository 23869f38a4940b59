"""Every verb, as a function of one parameter of the wall or model and of its points.

Run as a module, it prints the value of each, and how many programs it had to keep.
"""

import json
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxwall as jw


class Verb(NamedTuple):
    function: Callable
    """Of (p, x), both near 1."""
    points: int = 70
    """More than a tile holds."""


def kink(p):
    return jw.Kink(-p, 0.01)


def singlet(p):
    return jw.Singlet(0.2 * p, width=0.05)


def domain(p):
    return jw.named_wall("domain", delta_theta=p)


def model(p):
    return jw.named_model("real-singlet", lambda_hs=0.9 * p, cutoff=-1000.0)


VERBS = {
    "scatter": Verb(lambda p, x: jw.scatter(kink(p), 120 * x, 100.0).delta_r),
    "derivatives": Verb(
        lambda p, x: jw.derivatives(jw.scatter, kink(p), energy=120 * x, mass=100.0).gradient[
            "width"
        ],
        points=0,
    ),
    "first_order": Verb(lambda p, x: jw.first_order(kink(p), 120 * x, 100.0)),
    "trace": Verb(lambda p, x: jw.trace(kink(p), 120 * x, 100.0, 1e3).delta_r),
    "sensitivity": Verb(lambda p, x: jw.sensitivity(kink(p), 120 * x, 100.0, 0.0).phase),
    "flux": Verb(lambda p, x: jw.flux(kink(p), 100 * x, 100.0, 0.1).value),
    "baryon_asymmetry": Verb(lambda p, x: jw.baryon_asymmetry(p, transport_time=100 * x)),
    "transport": Verb(lambda p, x: jw.transport(singlet(p), 100 * x, 100.0, 0.1).value),
    "transport with six moments": Verb(
        lambda p, x: jw.transport(singlet(p), 100 * x, 100.0, 0.1, moments=6).value
    ),
    "transport_profile": Verb(
        lambda p, x: jw.transport_profile(singlet(p), 100 * x, 100.0, 0.1).mu_left.max(), points=0
    ),
    "s_matrix": Verb(lambda p, x: jw.s_matrix(domain(p), 1.2 * x).probability[..., 0, 0, 0]),
    "pressure": Verb(lambda p, x: jw.pressure(domain(p), x, 1.0, 0.1).value),
    "flux by flavour": Verb(lambda p, x: jw.flux(domain(p), x, 1.0, 0.1).value),
    "transition": Verb(lambda p, x: jw.transition(model(p), 140 * x).nucleation_temperature),
    "bounce": Verb(lambda p, x: jw.bounce(model(p), 99 * x).action),
    "hydrodynamics": Verb(lambda p, x: jw.hydrodynamics(model(p), 0.3 * x).t_plus),
    "baryogenesis": Verb(lambda p, x: jw.baryogenesis(model(p), 0.3 * x).value),
}

if __name__ == "__main__":
    from jaxwall.engine import cache

    warnings.simplefilter("error")
    saved, save = [], cache.save
    cache.save = lambda entry, program: (save(entry, program), saved.append(entry.exists()))
    values = {name: float(verb.function(np.float64(1), 1.0)) for name, verb in VERBS.items()}
    print(json.dumps({"values": values, "kept": sum(saved)}))
