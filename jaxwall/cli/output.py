"""Results to stdout; progress, warnings and errors to stderr."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsFloat

DONE, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

Report = dict[str, Any]
"""What a command has found, under the keys that `--json` gives it."""


def complain(level: str, message: object) -> None:
    # In one write, so that the lines of several processes do not mingle.
    sys.stderr.write(f"jaxwall: {level}: {message}\n")


def check_writable(option: str, path: Path | None, keep: Path | str | None = None) -> None:
    """Refuse an output file before the work, not after it. It must not be the input `keep`."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{option} must be a file in a folder that exists, got {str(path)!r}.")
    if keep and path.exists() and Path(keep).exists() and path.samefile(keep):
        raise ValueError(f"{option} would overwrite the input {str(keep)!r}. Choose another file.")


def finish(converged: Any) -> int:
    """The exit status for an array of flags, with a warning if any is false."""
    import numpy as np

    flags = np.asarray(converged).ravel().tolist()  # JAX would compile a program for that.
    if all(flags):
        return DONE
    complain(
        "warning",
        f"{flags.count(False)} of {len(flags)} results did not reach the tolerance. "
        "They are the best values found: see their errors.",
    )
    return NOT_CONVERGED


def print_json(fields: Mapping[str, object]) -> None:
    """One object of strict JSON, in which a number that is not finite becomes null."""
    print(json.dumps(_plain(fields), allow_nan=False))


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] | None = None) -> None:
    from ..printing import aligned

    for line in aligned([*([header] if header else []), *rows]):
        print(line)


def measured(value: SupportsFloat, error: SupportsFloat) -> str:
    """`value ± error`, the value rounded where the error begins."""
    value, error = float(value), float(error)
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.10g} ± {error:.2g}"
    leading = math.floor(math.log10(abs(value))) if value else -400
    digits = min(max(leading - math.floor(math.log10(error)) + 2, 1), 15)
    text = f"{value:#.{digits}g} ± {error:.1e}".replace(".e", "e").replace(". ", " ")
    return text + ", below its error" * (abs(value) < error)


def note_noise(name: str, values: Any, errors: Any) -> None:
    import numpy as np

    if (flags := np.ravel(abs(np.asarray(values)) < np.asarray(errors))).any():
        where = f" at {flags.sum()} of {flags.size} points" * (flags.size > 1)
        complain("note", f"{name} is below its error{where}, and so noise. --digits N resolves it.")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
