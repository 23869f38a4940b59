"""Any wall as plain arrays, which need none of its code."""

import equinox as eqx
import jax
import numpy as np

from ...checks import as_jax, real_type
from ...profile import AT_NODES, ROOM, size_for
from ..base import Wall
from ..functions.subclasses import as_it_is_now
from ..piecewise import Pieces, Sampled
from .calls import Needs
from .sources import sampled


def kept(wall: Wall) -> Sampled:
    """Of one sound wall, to rounding. What the sampling misses stays in every error bar."""
    prepared = as_it_is_now(wall.prepared())
    try:
        vev, has_higgs = prepared.own_higgs_vev(), True
    except ValueError:  # A potential's first field need not be its Higgs field.
        vev, has_higgs = None, False
    walls = jax.tree.map(lambda a: a[None] if eqx.is_array(a) else a, jax.device_get(prepared))
    found = sampled(
        walls, as_jax(np.ones(1, bool)), as_jax(np.zeros(1), real_type()), Needs(ROOM, has_higgs)
    )
    profile = jax.tree.map(lambda a: np.asarray(a)[0], found.profile)

    count, components = profile.used, np.array([0, 1, 2 * has_higgs])
    values = AT_NODES @ profile.series[:count]
    m = values[..., 0] + 1j * values[..., 1]
    edges, h = profile.edges[: count + 1], values[..., 2] if has_higgs else abs(m)
    errors = profile.error[components], profile.missed[:count, components]
    pieces = Pieces(edges, m * complex(*profile.vacuum), h, *errors)
    rise = edges[np.argmax(abs(m).max(axis=1) >= 0.5) + np.arange(2)].mean()
    given = pieces.padded(size_for(count))
    return Sampled(given=given, higgs_vev=vev, rise=as_jax(rise), width=profile.width)
