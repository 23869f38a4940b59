"""Walls from the objects of other programs, read by attribute: none of them is a dependency."""

from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import ArrayLike
from scipy.special import expit

from ..walls.tabulated import Tabulated
from .mass import Options, build, check_options

MassFunction = Callable[[np.ndarray], ArrayLike]


def from_wallgo(
    results: object,
    *,
    cutoff: float | None = None,
    delta_theta: float | None = None,
    mass: MassFunction | None = None,
) -> Tabulated:
    """The wall that `WallGoManager.solveWall` found, sampled so finely that rows add no error.

    Give one of the three options.

    Args:
        results: a `WallGoResults`.
        cutoff: Λ in m ∝ h (1 + i s/Λ), for a model with the two fields (h, s).
        delta_theta: the change of phase, for a model with one field.
        mass: the complex mass, in any unit, as a function of an array of points × fields:
            `lambda fields: fields[:, 0] * (1 + 1j * fields[:, 1] / 500)`.
    """
    options = _options(cutoff, delta_theta, mass, None)
    if isinstance(results, list | tuple):
        raise ValueError(
            f"This is a list of {len(results)} results, as solveWallDetonation gives: one for each "
            "solution. " + ("Pass one, such as results[0]." if results else "WallGo found none.")
        )
    if not getattr(results, "success", True):
        raise ValueError(f"WallGo found no wall: {getattr(results, 'message', 'success is False')}")
    if getattr(results, "wallVelocity", 0) is None:
        raise ValueError(
            "WallGo found no steady wall (wallVelocity is None), so its widths describe none: "
            f"{getattr(results, 'message', 'the wall runs away')}"
        )
    widths, offsets, profiles = (
        _attribute(results, name, "a WallGoResults")
        for name in ("wallWidths", "wallOffsets", "fieldProfiles")
    )
    if not (widths.ndim == 1 and widths.shape == offsets.shape == profiles.shape[1:]):
        raise ValueError(
            "Expected one width, offset and profile for each field, got shapes "
            f"{widths.shape}, {offsets.shape} and {profiles.shape}."
        )
    if not (np.isfinite(widths + offsets).all() and (widths > 0).all()):
        raise ValueError(f"Expected positive widths and finite offsets, got {widths}, {offsets}.")
    z = _grid(-offsets * widths, widths)
    # WallGo's grid is coarse, but its ansatz is exact, and the end rows hold the two vacua.
    x = 2 * (z[:, None] / widths + offsets)
    return _wall(z, profiles[0] * expit(-x) + profiles[-1] * expit(x), options, mass)


def from_cosmotransitions(
    result: object,
    *,
    cutoff: float | None = None,
    delta_theta: float | None = None,
    mass: MassFunction | None = None,
    vev: float | None = None,
) -> Tabulated:
    """The wall of a bubble that CosmoTransitions found.

    Give one of `cutoff`, `delta_theta` and `mass`, which are as in `from_wallgo`.

    Args:
        result: that of `fullTunneling` or of `SingleFieldInstanton.findProfile`, or one of the
            transitions from `findAllTransitions`, which brings its own `vev`.
        vev: for a bubble with no plateau, the true vacuum's h or, with `mass`, its |mass|.
    """
    options = _options(cutoff, delta_theta, mass, vev)
    if isinstance(result, list):
        raise ValueError(
            f"This is a list of {len(result)} transitions, as findAllTransitions gives. "
            + (
                "Pass the one that breaks the symmetry, such as transitions[-1]."
                if result
                else "There is no wall."
            )
        )
    if isinstance(result, Mapping):
        result, vacuum = _transition(result)
        if vev is None:
            value = vacuum[0] if mass is None else np.ravel(mass(vacuum[None]))[0]
            options = options._replace(vev=float(abs(value)) or None)
    expected = "the result of fullTunneling or findProfile"
    # In fullTunneling's result, profile1D.Phi is the length along the path, not a field.
    radii = _attribute(getattr(result, "profile1D", result), "R", expected)
    fields = _attribute(result, "Phi", expected)
    if radii.ndim != 1 or fields.shape[:1] != radii.shape or fields.ndim > 2:
        raise ValueError(f"Expected fields at each radius, got {fields.shape} for {radii.shape}.")
    return _wall(radii, fields.reshape(len(radii), -1), options, mass)


def _transition(transition: Mapping[str, object]) -> tuple[object, np.ndarray]:
    """Its bubble, and the fields in the vacuum inside."""
    if transition.get("trantype") == 2:
        raise ValueError("This transition is of second order, so it has no bubble and no wall.")
    if transition.get("instanton") is None or "low_vev" not in transition:
        raise ValueError(
            "This transition holds no instanton. Take one from findAllTransitions (TnTrans), not "
            "from calcTcTrans."
        )
    return transition["instanton"], np.array(transition["low_vev"], dtype=float).ravel()


def _options(
    cutoff: float | None, delta_theta: float | None, mass: object, vev: float | None
) -> Options:
    if sum(option is not None for option in (cutoff, delta_theta, mass)) != 1:
        raise ValueError(
            "Give exactly one of cutoff= for fields (h, s), delta_theta= for one field, and "
            "mass=, a function from the fields to the complex mass."
        )
    if not (mass is None or callable(mass)):
        raise ValueError(f"mass must be a function from the fields to the mass, got {mass!r}.")
    return check_options(cutoff, delta_theta, vev)


def _attribute(source: object, name: str, expected: str) -> np.ndarray:
    if (value := getattr(source, name, None)) is None:
        raise ValueError(f"Expected {expected}, but this {type(source).__name__} has no {name}.")
    return np.array(value, dtype=float)


def _grid(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Points that resolve every field's kink, out to where it has settled to rounding."""
    own = np.linspace(-19, 19, 2001)
    fine = np.unique(centres[:, None] + widths[:, None] * own)
    x = (fine[:, None] - centres) / widths
    # A cubic's error goes as the fourth power of the spacing, times a kink's sech² x.
    count = np.sum(np.arctan(np.sinh(np.clip(x / 2.5, -20, 20))), axis=1)
    return np.r_[-np.inf, np.interp(np.linspace(count[0], count[-1], 1000), count, fine), np.inf]


def _wall(
    z: np.ndarray, fields: np.ndarray, options: Options, mass: MassFunction | None
) -> Tabulated:
    if mass is not None:
        higgs = m = np.asarray(mass(fields))
        if m.shape != z.shape or m.dtype.kind not in "fciu":
            raise ValueError(
                f"mass must give one number for each of the {len(z)} rows of its argument, got "
                f"{m.dtype} of shape {m.shape}. Field i is fields[:, i]."
            )
    else:
        option, needed = ("delta_theta", 1) if options.cutoff is None else ("cutoff", 2)
        if fields.shape[1] != needed:
            raise ValueError(
                f"{option} is for a model with {needed} field{'s' * (needed - 1)}, but this one "
                f"has {fields.shape[1]}. Give mass=, a function from the fields to the mass."
            )
        higgs = fields[:, 0]
        m = higgs if options.cutoff is None else higgs * (1 + 1j * fields[:, 1] / options.cutoff)
    wall, mirrored = build(z, higgs, m, options, "point {}".format, None if mass else 1.0)
    if mass is None and not mirrored:
        raise ValueError(
            "The first field is smaller inside the bubble than outside, so it is not the Higgs. "
            "Say which is with mass=, a function from the fields to the mass."
        )
    return wall
