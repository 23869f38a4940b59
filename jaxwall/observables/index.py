"""The verbs' declarations, read from their source: `jaxwall --help` must not wait for JAX."""

import ast
import functools
import importlib
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple, cast


class Declaration(NamedTuple):
    module: str
    function: ast.FunctionDef

    def fact(self, name: str, default: object) -> Any:
        """An argument of `@verb` that is written out."""
        given = {
            own.arg: own.value for own in cast(ast.Call, self.function.decorator_list[0]).keywords
        }
        return ast.literal_eval(given[name]) if name in given else default

    def loaded(self) -> Callable:
        return getattr(importlib.import_module(self.module), self.function.name)


@functools.cache
def declarations() -> dict[str, Declaration]:
    """The functions of this folder that are marked `@verb`, by name."""
    found, package = {}, __name__.rpartition(".")[0]
    for file in resources.files(package).iterdir():
        text = file.read_text("utf-8") if file.name.endswith(".py") else ""
        for node in ast.parse(text).body if "\n@verb(" in text else ():
            marks = map(ast.unparse, getattr(node, "decorator_list", ()))
            if isinstance(node, ast.FunctionDef) and any(m.startswith("verb(") for m in marks):
                found[node.name] = Declaration(f"{package}.{file.name[:-3]}", node)
    return dict(sorted(found.items()))
