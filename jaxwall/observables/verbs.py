"""How a verb is declared: by its signature. Its checks, its scans and its command follow."""

import functools
import inspect
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from .. import checks
from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..results import entry_names

Function = TypeVar("Function", bound=Callable)
Shape = tuple[int, ...]

THICKNESS = "width_times_temperature"


class Input(NamedTuple):
    """Marks a number, or an array that broadcasts with the others."""

    domain: Domain
    power: int = 0
    """Of energy, in its unit. The headings of a table are checked against it."""
    words: tuple[str, ...] = ()
    """Those that may stand in the place of the number."""
    is_matched: bool = True
    """Whether a scan takes it from a table's column of its name unasked. An input that was added
    after a verb's release must not, or it would change what a scan file means."""


class Tolerance(NamedTuple):
    """Marks a tolerance, and gives its default in each precision."""

    double: float
    single: float

    def default(self, dtype: np.dtype) -> float:
        return self.double if dtype == np.float64 else self.single


class Setting(NamedTuple):
    """Marks an argument that is one for a whole batch."""

    check: Callable
    from_scan: Callable[..., Hashable] | None = None
    """From what a scan file says to what its store records, if `check` does not give that."""


Energy = Annotated[ArrayLike, Input(NON_NEGATIVE, 1)]
Mass = Annotated[ArrayLike, Input(NON_NEGATIVE, 1)]
Temperature = Annotated[ArrayLike, Input(POSITIVE, 1)]


class Verb(NamedTuple):
    """What a scan knows of a verb."""

    function: Callable
    of_models: bool
    """Whether it takes a `Model`, and not a wall."""
    inputs: Mapping[str, Input]
    optional: Collection[str]
    """The inputs that have a default."""
    tolerances: Mapping[str, Tolerance]
    settings: Mapping[str, Callable[..., Hashable]]
    """Each function checks one, or gives its default."""
    fields: tuple[str, ...]
    """Those of the result that hold one number for each point."""
    principal: str
    """The field that `error` belongs to, and that is differentiated and plotted."""
    cost: Callable[..., int]
    """Of one point with the given settings, in points of `scatter`. It sets a chunk's size."""
    cost_of_flavours: int | None = None
    """That of a point off a mass matrix, over N², if it takes one."""
    by_channel: Callable[[int], Mapping[str, Shape]] = lambda flavours: {}
    """Further fields, with their shapes for N flavours."""
    thickness: Callable[..., ArrayLike] | None = None
    """width·T, from the wall, the inputs and the result, if the method fails on thin walls."""

    by_input: Mapping[str, tuple[str, ...]] = {}
    """Further fields, which a result has only if an optional input is given."""
    has_slope_errors: bool = False
    """Whether its kernel heeds `is_other`, as `derivatives` needs."""
    lists: tuple[str, ...] = ()
    """The inputs for which its command takes several values."""
    label: str = ""
    """Of the principal field in a plot, in Matplotlib's notation. By default the verb's name."""

    def given(self, inputs: Collection[str]) -> "Verb":
        more = (field for name, own in self.by_input.items() if name in inputs for field in own)
        return self._replace(fields=(*self.fields, *more))

    def gradient_name(self, parameter: str) -> str:
        return f"d_{self.principal}_d_{parameter}"

    def error_name(self, parameter: str) -> str:
        return f"{self.gradient_name(parameter)}_error"

    def columns(self, flavours: int | None) -> dict[str, tuple[str, Shape]]:
        """For each number that is stored of a point, its field and its place in that."""
        shapes = dict.fromkeys(self.fields, ()) | dict(self.by_channel(flavours or 1))
        return {
            label: (field, index)
            for field, shape in shapes.items()
            for label, index in entry_names(field, shape).items()
        }


VERBS: dict[str, Verb] = {}


def verb(*, in_doubles: bool = False, **facts: Any) -> Callable[[Function], Function]:
    """A `checked` function that gives a `Result`, for scans and the command line too.

    The `facts` are the fields of `Verb` from `principal` on. The signature gives the others.
    """

    def declared(function: Function) -> Function:
        signature, inputs = inspect.signature(function), _marked(function, Input)
        defaults = {name: own.default for name, own in signature.parameters.items()}
        kinds = inspect.get_annotations(signature.return_annotation)
        fields = (name for name, kind in kinds.items() if getattr(kind, "dim_str", "") == "*shape")
        settings = {
            name: lambda given=defaults[name], own=own: (own.from_scan or own.check)(given)
            for name, own in sorted(_marked(function, Setting).items())
        }
        function = checked(function, in_doubles)
        VERBS[function.__name__] = Verb(
            function,
            of_models="model" in defaults,
            inputs=inputs,
            optional=[name for name in inputs if defaults[name] is not inspect.Parameter.empty],
            tolerances=_marked(function, Tolerance),
            settings=settings,
            fields=tuple(name for name in fields if name != THICKNESS),
            **facts,
        )
        return function

    return declared


def checked(function: Function, in_doubles: bool = False) -> Function:
    """The function gets its marked arguments checked, and as arrays of one precision.

    That is the caller's, unless the work is for a model or `in_doubles` whatever the inputs are.
    """
    signature = inspect.signature(function)
    inputs, tolerances, settings = (_marked(function, kind) for kind in (Input, Tolerance, Setting))
    parameters = signature.parameters.values()
    positional = [own.name for own in parameters if own.kind != own.KEYWORD_ONLY]
    defaults = {own.name: own.default for own in parameters if own.default is not own.empty}

    @functools.wraps(function)
    def call(*arguments: object, **options: object) -> object:
        placed = dict(zip(positional, arguments, strict=False))
        given = defaults | placed | options
        is_bound = len(placed) == len(arguments) and placed.keys().isdisjoint(options)
        if not is_bound or given.keys() != signature.parameters.keys():
            return function(*arguments, **options)  # It raises Python's own TypeError.
        for name, setting in settings.items():
            given[name] = setting.check(given[name])
        precise = checks.real_type()
        dtype = precise if "model" in given else checks.working_dtype(*map(given.get, inputs))
        for name, (domain, _, words, _) in inputs.items():
            if words and isinstance(given[name], str):
                if given[name] not in words:
                    raise ValueError(
                        f"{name} must be a number or {words[0]!r}, got {given[name]!r}."
                    )
            elif given[name] is not None or defaults.get(name, ...) is not None:
                value = _where_there_is_a_wall(given.get("wall"), given[name], domain)
                given[name] = as_array(name, value, domain, precise if in_doubles else dtype)
        for name, tolerance in tolerances.items():
            if given[name] is None:
                given[name] = np.asarray(tolerance.default(dtype), dtype)
            else:
                given[name] = as_array(name, given[name], NON_NEGATIVE, dtype)
        return function(**given)

    # The marks would clutter `help`.
    plain = (
        own.replace(annotation=own.annotation.__origin__) if _mark(own) else own
        for own in parameters
    )
    vars(call)["__signature__"] = signature.replace(parameters=list(plain))
    return cast(Function, call)


def domains_of(function: Callable) -> dict[str, Domain]:
    """Of a verb's numbers. Where traced ones lie outside, its kernel flags them."""
    own = {name: given.domain for name, given in _marked(function, Input).items()}
    return own | dict.fromkeys(_marked(function, Tolerance), NON_NEGATIVE)


def as_array(name: str, value: object, domain: Domain, dtype: np.dtype) -> Array:
    """One of JAX's arrays stays on its device."""
    array = checks.real(name, value, domain)
    return (value if isinstance(value, jax.Array) else array).astype(dtype)


def _where_there_is_a_wall(wall: Any, value: Any, domain: Domain) -> object:
    """What a batch of potentials says of its walls, such as their mass, is NaN where there is none.

    That is no bad argument: those points are flagged anyway.
    """
    is_array = hasattr(type(wall), "given_inputs") and eqx.is_inexact_array(value)
    if not is_array or checks.is_traced(wall, value) or value.shape != wall.batch_shape():
        return value
    lacks = domain.holds(0) and np.isnan(value).any()
    return np.where(np.isnan(wall.width), 0, value) if lacks else value


def _mark(parameter: inspect.Parameter) -> object:
    return getattr(parameter.annotation, "__metadata__", [None])[0]


def _marked(function: Callable, kind: type) -> dict:
    parameters = inspect.signature(inspect.unwrap(function)).parameters
    marks = ((name, _mark(own)) for name, own in parameters.items())
    return {name: mark for name, mark in marks if isinstance(mark, kind)}
