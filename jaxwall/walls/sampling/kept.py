"""Any wall as plain arrays, which need none of its code."""

import numpy as np

from ...checks import as_jax
from ...profile import AT_NODES, ROOM, size_for
from ..base import Wall
from ..piecewise import Pieces, Sampled
from .calls import Needs
from .sources import profile_of


def kept(wall: Wall) -> Sampled:
    """Of one sound wall, to rounding. What the sampling misses stays in every error bar."""
    try:
        vev, has_higgs = wall.prepared().own_higgs_vev(), True
    except ValueError:  # A potential's first field need not be its Higgs field.
        vev, has_higgs = None, False
    profile = profile_of(wall, Needs(ROOM, has_higgs))

    count, components = int(profile.used), np.array([0, 1, 2 * has_higgs])
    values = AT_NODES @ profile.series[:count]
    m = values[..., 0] + 1j * values[..., 1]
    edges, h = profile.edges[: count + 1], values[..., 2] if has_higgs else abs(m)
    errors = profile.error[components], profile.missed[:count, components]
    pieces = Pieces(edges, m * complex(*profile.vacuum), h, *errors)
    rise = edges[np.argmax(abs(m).max(axis=1) >= 0.5) + np.arange(2)].mean()
    given = pieces.padded(size_for(count))
    return Sampled(given=given, higgs_vev=vev, rise=as_jax(rise), width=profile.width)
