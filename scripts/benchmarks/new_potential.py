"""The first n_B/s of a potential that has never been compiled. Its argument makes it new."""

import sys

from jax import Array

import jaxwall as jw

PORTAL = float(sys.argv[1])


def potential(fields: Array, p: dict) -> Array:
    (h2, s2), t2 = fields**2, p["temperature"] ** 2
    higgs = (0.43 * t2 - 7812) * h2 / 2 + 0.129 * h2**2 / 4
    return higgs + (0.4 * t2 - 12_832) * s2 / 2 + s2**2 / 4 + PORTAL * h2 * s2 / 4


def mass(fields: Array, _: dict) -> Array:
    return 0.7 * fields[0] * (1 + 1j * fields[1] / 500)


print(jw.baryogenesis(jw.Model(potential, vacuum=[246.0, 0.0], mass=mass), 0.3).value)
