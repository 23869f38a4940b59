"""ΔR of any wall from thin slabs of constant mass. It shares no code with the solver."""

import numpy as np


def delta_r(wall, energy, mass):
    centre = 0.0
    if hasattr(wall, "m"):
        height = np.abs(np.asarray(wall.m))
        centre = np.asarray(wall.z)[np.argmax(height > height[-1] / 2)]
    count = 2**13
    z, step = np.linspace(-24, 24, 2 * count + 1, retstep=True)
    width = float(wall.width)
    m = mass * np.asarray(wall(centre + width * z))
    fine, coarse = (
        _reflection(m[n :: 2 * n], energy, 2 * n * step * width)
        - _reflection(m[n :: 2 * n].conj(), energy, 2 * n * step * width)
        for n in (1, 2)
    )
    return (4 * fine - coarse) / 3


def _reflection(m, energy, step):
    k = np.sqrt(energy**2 - abs(m) ** 2 + 0j)
    cos, sin = np.cos(k * step), 1j * np.sin(k * step) / k
    a, b, c, d = cos - energy * sin, m.conj() * sin, -m * sin, cos + energy * sin
    while len(a) > 1:
        (a0, a1), (b0, b1), (c0, c1), (d0, d1) = (x.reshape(-1, 2).T for x in (a, b, c, d))
        a, b, c, d = a0 * a1 + b0 * c1, a0 * b1 + b0 * d1, c0 * a1 + d0 * c1, c0 * b1 + d0 * d1
    ratio = m[-1] / (energy + k[-1])
    return abs((c[0] + d[0] * ratio) / (a[0] + b[0] * ratio)) ** 2
