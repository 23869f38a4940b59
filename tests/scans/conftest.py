import pytest

import jaxwall as jw
from jaxwall.scans.observables import OBSERVABLES
from tests.scans.common import SPIRAL, probe_function


@pytest.fixture(scope="module")
def probe():
    """The observable "probe", mass · Im wall(energy), which compiles at once."""
    fields = ("value", "error", "converged")
    with pytest.MonkeyPatch.context() as patch:
        observable = OBSERVABLES["scatter"]._replace(
            function=probe_function, fields=fields, principal="value"
        )
        patch.setitem(OBSERVABLES, "probe", observable)
        yield


@pytest.fixture(scope="session")
def spiral_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "spiral.toml"
    path.write_text(SPIRAL)
    return path


@pytest.fixture(scope="session")
def plain(spiral_file):
    """The unbroken run on one device."""
    return jw.scan(spiral_file)
