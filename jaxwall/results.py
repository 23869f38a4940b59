"""What all results share: they print their numbers, and turn into tables."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from .printing import brief, is_concrete

if TYPE_CHECKING:
    import pandas
    import xarray

NOISE_CURE = "scatter and flux resolve any value with digits=N."


class Result(eqx.Module):
    """A pytree whose fields are arrays of one shape, but for rows or flags that go with them."""

    def columns(self) -> dict[str, ArrayLike]:
        """What is printed, and goes into tables."""
        return dict(vars(self))

    def _entries(self) -> dict[str, np.ndarray]:
        """The columns, all of one shape: each row of a field that has rows becomes one."""
        fields = {name: np.asarray(array) for name, array in self.columns().items()}
        rank = next(iter(fields.values())).ndim
        for name in [name for name, array in fields.items() if array.ndim > rank]:
            fields |= {f"{name}_{n}": row for n, row in enumerate(fields.pop(name), 1)}
        return fields

    def __repr__(self) -> str:
        if not all(map(is_concrete, jax.tree.leaves(self) or [None])):
            return super().__repr__()
        fields = self.columns()
        shown = {name: brief(a, 2 if name.endswith("error") else 8) for name, a in fields.items()}
        if np.size(flags := fields.get("converged", 0)) > 1:
            count = np.count_nonzero(flags)
            shown["converged"] = f"{'all' if count == flags.size else f'{count} of'} {flags.size}"  # pyright: ignore[reportAttributeAccessIssue]
        width, shape = max(map(len, shown)), np.shape(next(iter(fields.values())))
        lines = (f"  {name:<{width}}  {text}" for name, text in shown.items())
        title = type(self).__name__ + (f" of shape {shape}" if shape else "")
        if any(getattr(a, "dtype", None) == np.float32 for a in fields.values()):
            title += ", in float32"  # Its default tolerances are far looser.
        return "\n".join([title, *lines, *filter(None, [self._noise()])])

    def _noise(self) -> str:
        """A sentence on the values that are smaller than their errors, if there are any."""
        fields = self.columns()
        principal = next((name for name in ("delta_r", "value") if name in fields), None)
        pairs = {name: f"{name}_error" for name in fields} | {principal: "error"}
        names = [
            str(name)
            for name, error in pairs.items()
            if name and error in fields and np.any(abs(np.asarray(fields[name])) < fields[error])
        ]
        if not names:
            return ""
        where = " at some points" * (np.size(fields["error"]) > 1)
        return f"Smaller than its error{where}, and so noise: {', '.join(names)}. {NOISE_CURE}"

    def to_xarray(self, **coordinates: ArrayLike) -> "xarray.Dataset":
        """A variable for each field.

        Args:
            coordinates: arrays that broadcast to the result's shape, as in
                `scatter(wall, e[:, None], m).to_xarray(energy=e[:, None], mass=m)`. One that varies
                along a single axis gives it its name.
        """
        import xarray

        fields = self._entries()
        shape = next(iter(fields.values())).shape
        names, labels = [f"axis_{n}" for n in range(len(shape))], {}
        for name, given in coordinates.items():
            array = np.asarray(given)
            pairs = list(zip(array.shape[::-1], shape[::-1], strict=False))
            if name in fields or array.ndim > len(shape) or any(n not in (1, m) for n, m in pairs):
                raise ValueError(
                    f"{name} must be a new name, for an array that broadcasts to the result's "
                    f"shape {shape}. It has shape {array.shape}."
                )
            axes = [n - array.ndim for n, size in enumerate(array.shape) if size != 1]
            if len(axes) == 1 and names[axes[0]].startswith("axis_"):
                names[axes[0]] = name
            labels[name] = axes, array.squeeze()
        variables: Any = {name: (names[: a.ndim], a) for name, a in fields.items()}
        return xarray.Dataset(
            variables, {name: ([names[n] for n in axes], a) for name, (axes, a) in labels.items()}
        )

    def to_pandas(self, **coordinates: ArrayLike) -> "pandas.DataFrame":
        """A row for each point, in C order. The columns are the `coordinates`, then the fields."""
        dataset = self.to_xarray(**coordinates)
        frame = (dataset if dataset.dims else dataset.expand_dims("point")).to_dataframe()
        return frame.reset_index().filter([*coordinates, *dataset.data_vars])


class ByChannel(Result):
    """A result some of whose fields have last axes over channels."""

    def _entries(self) -> dict[str, np.ndarray]:
        fields = self.columns()
        rank = np.ndim(fields["converged"])
        return {
            label: np.asarray(array)[..., *index]
            for name, array in fields.items()
            for label, index in entry_names(name, np.shape(array)[rank:]).items()
        }


def entry_names(name: str, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
    """The columns of a field with axes over channels, such as `probability_0_1_0`."""
    return {"_".join([name, *map(str, index)]): index for index in np.ndindex(shape)}


class Caused(Result):
    """Of a model, for which no answer is an answer too. `status` numbers the cause."""

    status: eqx.AbstractVar[Array]

    @property
    def cause(self) -> Any:
        """Why there is no answer: a string, or an array of them. Empty where there is one."""
        from .transitions.causes import named

        return named(self.status)

    @property
    def reason(self) -> Any:
        """The `cause` in a sentence. Of a limit of the search, with the option that lifts it."""
        from .transitions.causes import explained

        return explained(self.status)

    def columns(self) -> dict[str, ArrayLike]:
        own = ((name, a) for name, a in vars(self).items() if eqx.is_array(a) and name != "status")
        return {name: a for name, a in own if a.shape == self.status.shape} | {"cause": self.cause}
