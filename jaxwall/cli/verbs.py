"""A verb's command. Its options and their help are the verb's own arguments."""

import ast
import dataclasses
import importlib
import importlib.util
import inspect
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

from cyclopts import Parameter as Option

from ..observables.index import Declaration
from . import models
from .arguments import TableOptions, WallArgument, load_wall, mass_and_temperature
from .numbers import MaybeWhole, Whole, parse_values
from .output import check_writable, finish, measured, print_json, print_table

Parameter = inspect.Parameter

_OF_THE_WALL = "mass", "temperature"  # A model's wall has its own.
_LIST = " One value, a list `21,25,30`, or a range `START:STOP:COUNT`."
_HINTS = {"temperature": " A model's wall has its own mass and temperature."}
_KINDS = {"Action": float | Literal["hubble"] | None, "Step": MaybeWhole, "int | None": MaybeWhole}
_SLOPES = Annotated[
    bool, Option(help="Add the derivatives by the wall's parameters and the inputs, with errors.")
]
_JSON = Annotated[bool, Option(help="Print one JSON object.")]


@dataclasses.dataclass(frozen=True)
class Call:
    """A verb, with all that the command line gives it."""

    function: Callable
    text: str
    """The WALL or MODEL argument."""
    subject: Any
    """That wall or model."""
    arguments: dict[str, Any]
    json: bool
    derivatives: bool

    def solve(self, **changes: object) -> Any:
        return self.function(self.subject, **self.arguments | changes)

    def table_error(self, field: str) -> dict[str, Any]:
        """By that name, if the wall is a table."""
        from ..observables.uncertainty import table_error

        in_doubles = {name: a for name, a in self.arguments.items() if name != "digits"}

        def value(reading: Any) -> Any:
            return getattr(self.function(reading, **in_doubles), field)

        is_table = self.subject.other_readings()
        return {"table_error": table_error(self.subject, value)} if is_table else {}

    def slopes(self) -> dict[str, Any]:
        """`gradient` and `gradient_error`, if they were asked for."""
        if not self.derivatives:
            return {}
        from ..observables.derivatives import derivatives

        found = derivatives(self.function, self.subject, **self.arguments)
        return {"gradient": found.gradient, "gradient_error": found.gradient_error}

    def print_slopes(self, fields: dict[str, Any], symbol: str) -> None:
        """Of one point."""
        from ..results import entry_names

        rows = [
            [f"∂{symbol}/∂{label}", measured(slope[index], fields["gradient_error"][name][index])]
            for name, slope in fields.get("gradient", {}).items()
            for label, index in entry_names(name, slope.shape).items()
        ]
        if rows and not self.json:
            print()
            print_table(rows)


def command(name: str, declared: Declaration) -> Callable[..., int]:
    """`cli/<name>.py` may have a function of that name, which prints, and adds options."""
    is_own = importlib.util.find_spec(module := f"{__package__}.{name}")
    show = getattr(importlib.import_module(module), name) if is_own else _show
    subject, *options = _options(declared.function, lists := declared.fact("lists", ()))
    extras = list(inspect.signature(show).parameters.values())[1:]
    extras.append(Parameter("json", Parameter.KEYWORD_ONLY, default=False, annotation=_JSON))
    if declared.fact("has_slope_errors", False):
        extras.append(
            Parameter("derivatives", Parameter.KEYWORD_ONLY, default=False, annotation=_SLOPES)
        )
    if subject.name == "wall":
        kind = TableOptions | None
        extras.append(Parameter("table", Parameter.KEYWORD_ONLY, default=None, annotation=kind))

    def run(
        text: str, /, *, json: bool = False, table: TableOptions | None = None, **given: Any
    ) -> int:
        function = declared.loaded()
        check_writable("--plot", given.get("plot"), keep=text)
        own = {option.name: given.pop(option.name, None) for option in options}
        for key in lists:
            own[key] = parse_values(f"--{key}", own[key])
        loaded: Any = load_wall(text, table) if subject.name == "wall" else models.load_model(text)
        if _is_in_a_plasma(declared.function):
            found = mass_and_temperature(loaded, *(own[key] for key in _OF_THE_WALL))
            own.update(zip(_OF_THE_WALL, found, strict=True))
        defaults = inspect.signature(function).parameters
        own = {key: defaults[key].default if value is None else value for key, value in own.items()}
        return show(
            Call(function, text, loaded, own, json, given.pop("derivatives", False)), **given
        )

    parameters = [subject, *options, *extras]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {own.name: own.annotation for own in parameters}
    summary, helps = _documented(ast.get_docstring(declared.function) or "")
    if is_own:
        summary, more = _documented(inspect.getdoc(show) or "")
        helps |= more
    hints = _HINTS | dict.fromkeys(lists, _LIST)
    lines = (f"    {key}: {text}{hints.get(key, '')}" for key, text in helps.items())
    run.__name__, run.__doc__ = name, "\n".join([summary, "", "Args:", *lines])
    return run


def _show(call: Call) -> int:
    from ..observables.verbs import VERBS

    fields, verb = call.solve().columns(), VERBS[call.function.__name__]
    if call.json:
        print_json(fields)
    elif fields["converged"].ndim:
        cells = ([f"{x:.9g}" for x in fields[name].tolist()] for name in verb.fields)
        print_table(zip(*cells, strict=True), verb.fields)
    else:
        values = (name for name in verb.fields if name not in ("error", "converged"))
        print_table([name, measured(fields[name], fields["error"])] for name in values)
    return finish(fields["converged"])


def _options(function: ast.FunctionDef, lists: Collection[str]) -> list[Parameter]:
    """Numbers, unless the default says otherwise. One typed in quotes is for Python alone."""
    given = function.args
    subject, *rest = *given.args, *given.kwonlyargs
    defaults = [None] * (len(given.args) - 1 - len(given.defaults)) + given.defaults
    kind = WallArgument if subject.arg == "wall" else models.ModelArgument
    found = [Parameter(subject.arg, Parameter.POSITIONAL_ONLY, annotation=kind)]
    for own, default in zip(rest, defaults + given.kw_defaults, strict=True):
        if (written := ast.unparse(own.annotation or own)).startswith("'"):
            continue
        is_required = not (default or (own.arg in _OF_THE_WALL and _is_in_a_plasma(function)))
        value = Parameter.empty if is_required else getattr(default, "value", None)
        kind = {int: Whole, str: str, bool: bool}.get(type(value), float | None)
        kind = str if own.arg in lists else _KINDS.get(written, kind)
        found.append(Parameter(own.arg, Parameter.KEYWORD_ONLY, default=value, annotation=kind))
    return found


def _is_in_a_plasma(function: ast.FunctionDef) -> bool:
    return {"wall", *_OF_THE_WALL} <= {own.arg for own in function.args.args}


def _documented(text: str) -> tuple[str, dict[str, str]]:
    """A docstring's opening, and what it says of the arguments other than the first."""
    opening, _, rest = text.partition("\n\nArgs:\n")
    parts = re.split(r"^    (\w+): ", rest.partition("\n\n")[0], flags=re.MULTILINE)[1:]
    texts = (re.sub(r"^[a-z]{2,} ", lambda word: word[0].title(), own) for own in parts[1::2])
    helps = {name: " ".join(own.split()) for name, own in zip(parts[::2], texts, strict=True)}
    return opening, {name: own for name, own in helps.items() if name not in ("wall", "model")}
