"""What a scan can evaluate: every verb."""

from ..observables.index import declarations
from ..observables.verbs import VERBS

for _declared in declarations().values():
    _declared.loaded()

OBSERVABLES = dict(sorted(VERBS.items()))
