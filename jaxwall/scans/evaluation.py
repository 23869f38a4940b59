"""The results of one chunk: a batch of walls, and a plain call of the observable."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..checks import Domain, real_type
from ..engine import arrays
from ..observables.derivatives import slope_error
from ..observables.inputs import another_discretisation, surveyed
from ..observables.verbs import THICKNESS, Verb
from ..walls.base import Wall
from .chunks import Region, distinct_rows
from .definition import Definition

Fields = dict[str, np.ndarray]


class Chunk(NamedTuple):
    """All that is needed of the scan's tables and files to compute some of its points."""

    values: Fields
    """Arrays that broadcast, each with all of the scan's dimensions."""
    bases: list[Wall | None]
    """The walls read from files for these points. None where a file gave no wall."""
    which: np.ndarray
    """Each point's place in `bases`. It broadcasts too."""


def chunk_of(scan: Definition, region: Region) -> Chunk:
    ones = [1] * len(region)
    values = {name: np.full(ones, value) for name, value in scan.fixed.items()}
    for axis, (part, along) in enumerate(zip(region, scan.dimensions.values(), strict=True)):
        values |= {n: along[n][part].reshape(*ones[:axis], -1, *ones[axis + 1 :]) for n in along}
    with np.errstate(over="ignore"):  # too large for float32 is infinite, and flagged
        values = {name: array.astype(scan.dtype(name)) for name, array in values.items()}
    if not scan.walls.options:
        return Chunk(values, [], np.zeros(ones, int))
    names = [name for name in scan.walls.options if name in values]
    columns = np.broadcast_arrays(np.zeros(ones), *(values[name] for name in names))
    firsts, which = distinct_rows([column.ravel() for column in columns])
    bases = []
    for row in firsts:
        try:
            options = {n: c.flat[row].item() for n, c in zip(names, columns[1:], strict=True)}
            bases.append(scan.walls.base(options))
        except ValueError:
            bases.append(None)
    return Chunk(values, bases, which.reshape(columns[0].shape))


def ignore_faults() -> None:
    """A scan counts its bad points and thin walls at the end. A chunk's count would mislead."""
    warnings.filterwarnings("ignore", r"\d+ of \d+ results are NaN|The wall is too thin")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What all chunks of a scan share. It holds no path and nothing that grows with the scan."""

    observable: Verb
    kind: type[Wall] | None
    base: Wall | None
    parameters: tuple[str, ...]
    domains: Mapping[str, Domain]
    arguments: Mapping[str, Any]
    gradients: tuple[str, ...]
    variables: Mapping[str, np.dtype]
    # What `with jax.enable_x64():` and its kin set holds only in the thread that entered them.
    doubles: bool
    products: str | None

    @classmethod
    def of(cls, scan: Definition) -> "Job":
        return cls(
            scan.observable,
            scan.walls.kind,
            None if scan.walls.options else scan.walls.wall,
            tuple(scan.walls.parameters),
            scan.domains,
            {**scan.tolerances, **scan.settings},
            scan.gradients,
            scan.variables,
            doubles=real_type() == np.float64,
            products=jax.config.jax_default_matmul_precision,  # pyright: ignore[reportAttributeAccessIssue]
        )

    def __call__(self, chunk: Chunk) -> Fields:
        """A point that a plain call would refuse is NaN."""
        shape = np.broadcast_shapes(*(array.shape for array in chunk.values.values()))
        results = {
            name: np.full(shape, np.nan if dtype.kind == "f" else False, dtype)
            for name, dtype in self.variables.items()
        }
        # A value out of range borrows a good one, so that the arrays keep their shapes.
        values, valid = {}, np.ones(shape, bool)
        for name, array in chunk.values.items():
            if not (good := self.domains[name].holds(array)).any():
                return results
            values[name], valid = np.where(good, array, array[good][0]), valid & good

        with jax.enable_x64(self.doubles), jax.default_matmul_precision(self.products):
            if not chunk.bases:
                self._fill(results, self.base, values)
            elif len(chunk.bases) == 1 and chunk.bases[0] is not None:
                self._fill(results, chunk.bases[0], values)
            else:
                self._fill_by_file(results, chunk, values, valid)
        for array in results.values():
            array[~valid] = np.nan if array.dtype.kind == "f" else False
        return results

    def wall(self, base: Wall | None, values: Mapping[str, Any]) -> Wall:
        own = {name: values[name] for name in self.parameters if name in values}
        if base is None:
            return self.kind(**own)  # pyright: ignore[reportOptionalCall]
        return base.with_parameters(own) if own else base

    def call(self, base: Wall | None, values: Fields) -> Fields:
        """The observable's fields and their gradients. Raises as the observable does."""
        principal = self.observable.principal
        if not self.gradients:
            return self._shifted({}, base, values)[1]
        # Points are independent, so shifting all of them at once gives each its own derivative.
        zeros = {name: jnp.zeros(()) for name in self.gradients}
        differentiate = partial(jax.jacfwd(self._shifted, has_aux=True), zeros, base, values)
        (slopes, fields), verb = differentiate(), self.observable
        found = {verb.gradient_name(name): slope for name, slope in slopes.items()}
        if verb.error_name(self.gradients[0]) in self.variables:
            with another_discretisation():
                others = differentiate()[0]
            wall = self.wall(base, values)
            known = wall, self._inputs(wall, values), fields["error"], self.arguments["rtol"]
            for name, slope in slopes.items():
                found[verb.error_name(name)] = slope_error(name, (slope, others[name]), *known)
        missing = np.isnan(fields[principal])
        return fields | {name: np.where(missing, np.nan, array) for name, array in found.items()}

    def _inputs(self, wall: Wall, values: Fields) -> dict[str, Any]:
        own = {"mass": np.ones(())} | getattr(wall, "given_inputs", dict)() | values
        dtype = self.variables[self.observable.principal]
        return {name: own[name].astype(dtype) for name in self.observable.inputs if name in own}

    def _shifted(
        self, shifts: dict, base: Wall | None, values: Fields
    ) -> tuple[np.ndarray, Fields]:
        def moved(values: Mapping[str, Any]) -> Fields:
            return {
                name: value + shifts[name].astype(value.dtype) if name in shifts else value
                for name, value in values.items()
            }

        wall = self.wall(base, values := moved(values))
        # Parameters that the scan leaves to the wall, such as one that follows another.
        if unset := {name: wall.named_parameters()[name] for name in shifts if name not in values}:
            wall = wall.with_parameters(moved(unset))
        if wall.batch_shape() != self._batch_shape(values):
            raise ValueError("This kind of wall makes no batch of its parameters.")
        inputs = self._inputs(wall, values)
        result = self.observable.function(wall, **inputs, **self.arguments)
        fields, columns = {}, self.observable.columns(getattr(wall, "flavours", None))
        for name, (field, index) in columns.items():
            fields[name] = arrays.asarray(getattr(result, field))[..., *index]
        principal = fields[self.observable.principal]
        if thickness := self.observable.thickness:
            own = thickness(wall, inputs, result)
            fields[THICKNESS] = arrays.where(arrays.isnan(principal), np.nan, own)
        return principal, fields

    def _batch_shape(self, values: Fields) -> tuple[int, ...]:
        return np.broadcast_shapes(*(values[n].shape for n in self.parameters if n in values))

    def _fill(self, results: Fields, base: Wall | None, values: Fields) -> None:
        """If the call refuses these points, halve them until those at fault stand alone."""
        plain = {name: a.reshape(()) if a.size == 1 else a for name, a in values.items()}
        walls = self._batch_shape(plain)
        try:
            found = self.call(base, plain)
        except (ValueError, TypeError) as error:
            if not walls and isinstance(error, TypeError):
                raise
            shape = walls or results["converged"].shape
            if max(shape, default=1) == 1 or not (walls or self._is_wall(base, plain)):
                return
            axis = int(np.argmax(shape))
            for part in slice(shape[axis] // 2), slice(shape[axis] // 2, None):
                self._fill(_part(results, axis, part), base, _part(values, axis, part))
        else:
            for name, array in results.items():
                array[...] = found[name]

    def _is_wall(self, base: Wall | None, values: Fields) -> bool:
        try:
            surveyed(self.wall(base, values))
        except ValueError:
            return False
        return True

    def _fill_by_file(
        self, results: Fields, chunk: Chunk, values: Fields, valid: np.ndarray
    ) -> None:
        for number, base in enumerate(chunk.bases):
            if base is not None and (own := valid & (chunk.which == number)).any():
                found = {name: array[own] for name, array in results.items()}
                flat = {name: np.broadcast_to(a, own.shape)[own] for name, a in values.items()}
                self._fill(found, base, flat)
                for name, array in found.items():
                    results[name][own] = array


def _part(fields: Fields, axis: int, part: slice) -> Fields:
    """Views. An array that only broadcasts along this axis stays whole."""
    index = (*[slice(None)] * axis, part)
    return {name: a[index] if a.shape[axis] > 1 else a for name, a in fields.items()}
