"""The problems that the moment equations can take."""

import numbers

from ..checks import Domain

VELOCITY = Domain(
    "above 0 and below 1, the speed of light (a wall at rest makes no baryons)",
    lambda v: (v > 0) & (v < 1),
)
THIN = 2.0  # width·T, below which the expansion in gradients fails
WEAK = 1.0  # h/T, below which sphalerons erase the baryons behind the wall
TOP_MASS_PER_VEV = 0.7
MOST_MOMENTS = 50
MASS_PER_TEMPERATURE = Domain("at most 100, in one unit for both", lambda x: x <= 100)


def check_moments(moments: object) -> int:
    if not isinstance(moments, numbers.Integral) or moments not in range(2, MOST_MOMENTS + 1, 4):
        raise ValueError(
            f"moments must be one of 2, 6, 10, … {MOST_MOMENTS}, as a plain integer, got "
            f"{moments!r}. With any other number the closure leaves modes that never decay."
        )
    return int(moments)
