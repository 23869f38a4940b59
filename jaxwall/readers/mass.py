"""From the values of fields to a wall."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import checks
from ..checks import warn
from ..walls.matrix_table import MatrixTable
from ..walls.tables import plateau, tails
from ..walls.tables.higgs import higgs_rows
from ..walls.tables.samples import Samples, finite_rows, tidy
from ..walls.tabulated import Tabulated

_SAME = 1e-3  # Of two ends whose masses differ less, that at large z counts as the heavier.
_NOT_ZERO = checks.Domain("finite and not zero", lambda x: (abs(x) < np.inf) & (x != 0))
_LONGEST_WAY = 0.4  # of the vev. A profile that stops further from it is not continued.
_APART = 1e-4  # of the vev. Rows that differ by less give no direction in field space.


class Options(NamedTuple):
    """`read_wall`'s numbers, checked."""

    cutoff: float | None
    delta_theta: float | None
    vev: float | None


def check_options(
    cutoff: float | None = None, delta_theta: float | None = None, vev: float | None = None
) -> Options:
    if cutoff is not None and delta_theta is not None:
        raise ValueError("Give cutoff or delta_theta, not both: each sets the phase of the mass.")
    return Options(
        _scalar("cutoff", cutoff, _NOT_ZERO),
        _scalar("delta_theta", delta_theta, checks.FINITE),
        _scalar("vev", vev, _NOT_ZERO),
    )


def build(
    z: np.ndarray,
    higgs: np.ndarray,
    m: np.ndarray,
    options: Options,
    label: Callable[[int], str],
    higgs_unit: float | None = None,
) -> tuple[Tabulated, bool]:
    """The wall with mass `m`, and whether it was mirrored.

    `higgs` is the real quantity whose broken-phase value is the vev. With `delta_theta` the mass
    is real, and gets its phase here. If it is the Higgs field, `higgs_unit` is its unit in that
    of the energies, and the wall keeps it.
    """
    rows = tidy(z, m.astype(complex), label)
    vacuum = rows.vacuum
    if options.vev is not None or not vacuum:
        field = rows if higgs is m else tidy(z, higgs.astype(complex), label)
        vacuum = _continued(rows, field, options.vev)
    kept = None
    if higgs_unit is not None:
        kept, settled = higgs_rows(z, np.real(higgs), rows)
        if vacuum:
            kept = np.append(kept, settled or abs(options.vev or kept[-1]))
        kept = kept * higgs_unit
    z, m = rows.z, rows.m
    limit = vacuum or abs(m[-1]) * tails.extrapolated_vacuum(
        z / tails.thickness(z, m), m / abs(m[-1])
    )
    if vacuum:
        z, m = np.append(z, np.inf), np.append(m, vacuum)
    # A negative vev is a constant phase, which has no effect.
    m = m / abs(limit) * (-1 if limit.real < 0 else 1)
    if options.delta_theta is not None:
        m = m * np.exp(1j * options.delta_theta * (1 - np.abs(m)))
    return Tabulated(z, m, higgs=kept), rows.mirrored


def massive_on_both_sides(
    z: np.ndarray, m: np.ndarray, options: Options, label: Callable[[int], str]
) -> MatrixTable:
    """The wall, facing as it is written, with m₀ the mass at its heavier end."""
    z, m = finite_rows(z, m.astype(complex), label)
    vacuum = m[0] if abs(m[0]) > (1 + _SAME) * abs(m[-1]) else m[-1]
    phase = (options.delta_theta or 0) * (1 - (m / vacuum).real)
    return MatrixTable(z, m / abs(vacuum) * np.exp(1j * phase))


def _continued(rows: Samples, field: Samples, vev: float | None) -> complex:
    """The mass in the vacuum that `vev` names; 0 without one, if the table has a plateau."""
    missing, end = plateau.shortfall(field.z, field.m), abs(field.m[-1])
    cure = "Give the vacuum's value as vev= (--vev) to continue the profile to it."
    if vev is None:
        if not missing.level:
            raise plateau.no_plateau(missing, end, cure)
        if not (missing := plateau.shortfall(rows.z, rows.m)).level:
            raise plateau.no_plateau(missing, abs(rows.m[-1]), cure)
        return 0j
    gap = 1 - end / abs(vev)
    if field.vacuum or missing.level:
        own = abs(field.vacuum) or end / (1 - missing.fraction)
        if abs(own / abs(vev) - 1) > plateau.BROKEN_CUT / 2:
            raise ValueError(
                f"vev = {vev:g}, but the profile levels off at {own:.5g}. vev is the value in the "
                "broken phase at this temperature; leave it out to use the profile's own."
            )
    elif gap * missing.fraction < 0 or abs(gap) > _LONGEST_WAY:
        raise ValueError(
            f"vev = {vev:g} does not continue this profile, which stops at {end:.5g}: it must lie "
            "ahead of that value, and within 40% of it."
        )
    else:
        warn(
            f"The profile stops at {end:.5g}, {plateau.percent(abs(gap))} from vev = {vev:g}, and "
            "is continued to it exponentially. It is not a planar wall: take results as estimates."
        )
    return rows.vacuum or rows.m[-1] * abs(vev) / end * _turn(rows, field, abs(vev))


def _turn(rows: Samples, field: Samples, vev: float) -> complex:
    """The factor by which m/h changes on the way to the vacuum, along a line in field space."""
    height = np.abs(field.m)
    ahead = vev - height[-1]
    far = np.flatnonzero(np.abs(height - height[-1]) >= max(abs(ahead) / 2, _APART * vev))
    row = far[-1]
    if height[row] < 0.25 * vev:
        return 1
    ratio = np.interp(field.z[row], rows.z, rows.m) / rows.m[-1] * height[-1] / height[row]
    return 1 + (1 - ratio) * ahead / (height[-1] - height[row])


def _scalar(name: str, value: float | None, domain: checks.Domain) -> float | None:
    if value is None:
        return None
    if checks.is_traced(value) or np.ndim(value):
        raise ValueError(
            f"{name} must be one concrete number. To differentiate or map over it, compute m "
            "yourself and use Tabulated(z, m)."
        )
    return float(checks.real(name, value, domain))
