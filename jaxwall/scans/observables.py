"""What a scan can evaluate: every verb."""

import importlib

from ..observables import verbs
from ..observables.index import declarations

for _declared in declarations().values():
    importlib.import_module(_declared.module)

OBSERVABLES = dict(sorted(verbs.VERBS.items()))
THICKNESS, Observable = verbs.THICKNESS, verbs.Verb


def gradient_name(principal: str, parameter: str) -> str:
    return f"d_{principal}_d_{parameter}"
