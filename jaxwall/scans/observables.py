"""What a scan can evaluate: every verb."""

import importlib

from ..observables.index import declarations
from ..observables.verbs import VERBS

for _declared in declarations().values():
    importlib.import_module(_declared.module)

OBSERVABLES = dict(sorted(VERBS.items()))
