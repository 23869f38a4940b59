from types import SimpleNamespace

import jax.numpy as jnp
import pytest

import jaxwall as jw
from jaxwall.scans.observables import OBSERVABLES
from tests.scans.common import SPIRAL


def _probe(wall, energy, mass, rtol, atol):
    value = wall(energy).imag.astype(mass.dtype) * mass
    error = jnp.full_like(value, rtol + atol)
    return SimpleNamespace(value=value, error=error, converged=jnp.isfinite(value))


@pytest.fixture(scope="module")
def probe():
    """The observable "probe", mass · Im wall(energy), which compiles at once."""
    fields = ("value", "error", "converged")
    with pytest.MonkeyPatch.context() as patch:
        observable = OBSERVABLES["scatter"]._replace(
            function=_probe, fields=fields, principal="value"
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
