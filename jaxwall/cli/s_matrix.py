"""`jaxwall s-matrix`."""

from pathlib import Path

from .numbers import Whole
from .output import finish, measured, print_json, print_table
from .verbs import Call


def s_matrix(call: Call, *, plot: Path | None = None, incoming: Whole = 0) -> int:
    """The probabilities between all channels, for any flavours and any mass on either side.

    In JSON each amplitude is a pair: real and imaginary part.

    Args:
        plot: Draw the probabilities of the first sector against energy into this file.
        incoming: The channel whose wave the plot follows.
    """
    import numpy as np

    energies, mass, result = call.arguments["energy"], call.arguments["mass"], call.solve()
    fields: dict = {name: np.asarray(array) for name, array in vars(result).items()}
    if plot:
        from ..plots import style
        from ..plots.channels import plot_probabilities

        figure = style.figure()
        ax = plot_probabilities(energies, result, incoming=incoming, ax=figure.add_subplot())
        title = Path(call.text).name.replace(",", ", ")  # so that it can wrap
        ax.set_title(style.literal(title), fontsize="small", wrap=True)
        style.save(figure, plot)
    if call.json:
        pairs = np.stack([fields["amplitudes"].real, fields["amplitudes"].imag], axis=-1)
        print_json({"energy": energies, "mass": mass} | fields | {"amplitudes": pairs})
        return finish(result.converged)
    for at in np.ndindex(energies.shape):
        flag = "" if fields["converged"][at] else ", NOT converged"
        delta_r = measured(fields["delta_r"][at], fields["error"][at])
        print(f"energy {energies[at]:.10g}: ΔR = {delta_r}{flag}")
        masses = fields["masses"][at]
        rows = (
            [name, str(out), f"{masses[out]:.8g}", *(f"{p:.9f}" for p in row)]
            for name, sector in zip(("M", "M†"), fields["probability"][at], strict=True)
            for out, row in enumerate(sector)
        )
        print_table(rows, ["sector", "out", "mass", *(f"in {n}" for n in range(len(masses)))])
    return finish(result.converged)
