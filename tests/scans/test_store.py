"""Nothing is lost, and nothing that is not ours is touched."""

import errno
import json
import os
import pathlib
import shutil
import zipfile
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr

import jaxwall as jw
from jaxwall.scans.locks import sole_writer
from jaxwall.scans.run import complete
from jaxwall.scans.scan_file import load
from jaxwall.scans.store import Store
from tests import exact
from tests.scans.common import contents, own_scan

pytestmark = pytest.mark.usefixtures("probe")

SCAN = {
    "observable": "probe",
    "chunk": 4,
    "wall": {"kind": "kink", "delta_theta": [1, 2, 3]},
    "inputs": {"energy": {"linspace": [0, 1, 7]}, "mass": 2},
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.zarr"


def resumed(definition, out):
    return complete(load(definition), out)[1]


@pytest.mark.parametrize("name", ["value", "converged", "done"])
@pytest.mark.parametrize("damage", ["lost", "cut", "zeroed"])
def test_only_a_damaged_chunk_is_computed_again(out, name, damage):
    jw.scan(SCAN, out)
    whole, file = contents(out), out / name / "c/1/1"
    if damage == "lost":
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:5] if damage == "cut" else bytes(file.stat().st_size))
    assert resumed(SCAN, out) == 21 - 3
    assert contents(out) == whole


def test_a_full_disk_loses_nothing(out, monkeypatch):
    rename = pathlib.Path.replace

    def replace(path, target):
        if target.parts[-4:] == ("error", "c", "2", "0"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(pathlib.Path, "replace", replace)
        with pytest.raises(OSError, match=r"No space left.*resume"):
            jw.scan(SCAN, out)
    part = xr.open_zarr(out).load()
    assert part.value[2, :4].isnull().all()
    assert resumed(SCAN, out) == part.done.sum() > 0
    xr.testing.assert_identical(xr.open_zarr(out), jw.scan(SCAN))


def test_a_grid_too_large_for_the_disk_is_refused_at_once(out):
    inputs = {"energy": {"linspace": [0, 1, 10**15]}, "mass": {"logspace": [1, 2, 10**6]}}
    with pytest.raises(ValueError, match=r"3 × 1,000,000,000,000,000 × 1,000,000 points needs"):
        jw.scan(SCAN | {"inputs": inputs}, out)
    assert not list(out.parent.iterdir())


def test_a_resumed_run_needs_room_only_for_what_is_missing(out, monkeypatch):
    jw.scan(SCAN, out)
    (out / "done/c/0/0").unlink()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(ValueError, match="GB free"):
        jw.scan(SCAN, out)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=20_000))
    assert resumed(SCAN, out) == 21 - 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rtol": 1e-3}, "rtol is 9e-10 there and 0.001 here"),
        ({"precision": "float32", "rtol": 9e-10, "atol": 1e-10}, "precision"),
        ({"gradients": ["mass"]}, "gradients"),
        ({"wall": {"kind": "kink", "delta_theta": [1, 2, 4]}}, "in wall, delta_theta"),
        ({"wall": {"kind": "kink"}, "points": {"delta_theta": [1, 2, 3]}}, "delta_theta"),
        ({"inputs": SCAN["inputs"] | {"mass": 2.5}}, "in inputs, mass is 2.0 there and 2.5 here"),
    ],
)
def test_the_store_of_another_scan_is_refused(out, change, cause):
    jw.scan(SCAN, out)
    before = contents(out)
    with pytest.raises(ValueError, match=f"different scan: .*{cause}"):
        jw.scan(SCAN | change, out)
    assert contents(out) == before


def test_the_same_scan_in_other_words_resumes(out):
    jw.scan(SCAN, out)
    wall = {"width": 1, "delta_theta": np.arange(1.0, 4), "kind": "Kink"}
    assert resumed(SCAN | {"wall": wall, "chunk": 1000, "version": 1}, out) == 21


@pytest.mark.parametrize("name", ["", "notes.txt", "zarr.json"])
@pytest.mark.parametrize("text", ["mine", "[]", '{"attributes": {"format": "other"}}'])
def test_anything_else_is_refused(out, name, text):
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_text(text)
    with pytest.raises(ValueError, match="not the store of a jaxwall scan"):
        jw.scan(SCAN, out)
    assert {p for p in out.parent.rglob("*") if p != out} <= {out / name}
    assert (out / name).read_text() == text


def test_an_empty_folder_is_used(out):
    out.mkdir()
    assert jw.scan(SCAN, out).done.all()


def edit_attributes(out, **new):
    metadata = json.loads((out / "zarr.json").read_text())
    metadata["attributes"] |= new
    (out / "zarr.json").write_text(json.dumps(metadata))


def test_a_newer_store_is_refused(out):
    jw.scan(SCAN, out)
    edit_attributes(out, format_version=2, definition=None)
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        jw.scan(SCAN, out)


def test_resuming_under_another_release_warns(out):
    jw.scan(SCAN, out)
    edit_attributes(out, jaxwall_version="0.0.1")
    (out / "done/c/0/0").unlink()
    with pytest.warns(UserWarning, match="begun with jaxwall 0.0.1"):
        jw.scan(SCAN, out)


@pytest.mark.filterwarnings("ignore:.*was begun with")
@pytest.mark.parametrize("name", ["version_1.zip", "version_1_table.zip"])
def test_a_half_finished_store_of_version_1_resumes(tmp_path, name):
    """The archives are never to be made again: they stand for the stores that users have.

    The second one's table has an index, and a spreadsheet's empty row at the end.
    """
    with zipfile.ZipFile(pathlib.Path(__file__).with_name(name)) as archive:
        archive.extractall(tmp_path)
    assert resumed(tmp_path / "scan.toml", tmp_path / "run.zarr") == 40
    found = xr.open_zarr(tmp_path / "run.zarr")
    right = [[exact.spiral_delta_r(e, 0.5, r) for e in found.energy.values] for r in (-1, 0.5)]
    np.testing.assert_allclose(found.delta_r, np.array(right, float), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_store_with_points_for_empty_rows_and_no_width_times_temperature_resumes(tmp_path):
    with zipfile.ZipFile(pathlib.Path(__file__).with_name("transport_1.zip")) as archive:
        archive.extractall(tmp_path)
    assert resumed(tmp_path / "scan.toml", tmp_path / "run.zarr") == 3
    found, right = xr.open_zarr(tmp_path / "run.zarr"), -1.49728e-10
    np.testing.assert_allclose(found.value, [right, -right, right, np.nan, np.nan], rtol=1e-4)
    assert list(found.note.values) == ["a", "b", "c", "", ""]
    assert jw.scan(tmp_path / "scan.toml").sizes == {"point": 3}


@pytest.mark.filterwarnings("ignore:.*was begun with")
@pytest.mark.parametrize("name", ["custom", "potential"])
def test_a_store_of_version_1_over_an_object_resumes_with_that_wall_alone(tmp_path, name):
    with zipfile.ZipFile(pathlib.Path(__file__).with_name("objects_1.zip")) as archive:
        archive.extractall(tmp_path)
    before = contents(out := tmp_path / f"{name}.zarr")
    with pytest.raises(ValueError, match=r"different scan.*other results"):
        jw.scan(own_scan(name, factor=1.001), out)
    assert contents(out) == before
    assert resumed(own_scan(name), out) == 2
    right = {"custom": [-0.09264641, -0.00542721], "potential": [-0.00473811, -0.00033705]}
    np.testing.assert_allclose(xr.open_zarr(out).delta_r[1], right[name], rtol=0, atol=1e-8)


@pytest.fixture
def samples(tmp_path):
    """Scan files, saved walls and stores, with the keys for profiles, matrices and models."""
    with zipfile.ZipFile(pathlib.Path(__file__).with_name("keys_1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore:.*was begun with")
@pytest.mark.parametrize(
    ("name", "finished", "field", "right"),
    [
        ("profiles", 6, "delta_r", [0.023640862, np.nan, 0.016946735, np.nan]),
        ("saved", 2, "d_delta_r_d_rate", [-0.231276901, -0.235210927]),
        ("channels", 2, "masses_0", 0.5),
        ("models", 2, "value", -1.68593889e-10),
    ],
)
def test_a_store_of_each_kind_of_scan_resumes(samples, name, finished, field, right):
    assert resumed(samples / f"{name}.toml", samples / f"{name}.zarr") == finished
    found = xr.open_zarr(samples / f"{name}.zarr")
    assert found.done.all()
    np.testing.assert_allclose(found[field].values[..., 0], right, rtol=1e-6)


def test_a_saved_mass_matrix_opens(samples):
    assert eqx.tree_equal(
        jw.read_wall(samples / "domain.json"), jw.named_wall("domain", ratio=-0.5)
    )


def test_a_store_in_use_is_refused(out):
    store = Store(out, load(SCAN))
    with sole_writer(store.path, store.locks):
        (out / "value/0.partial").write_text("being written")
        before = contents(out)
        with pytest.raises(ValueError, match="in use by another run"):
            jw.scan(SCAN, out)
        assert contents(out) == before
    assert jw.scan(SCAN, out).done.all()


def test_a_name_that_looks_like_a_url(tmp_path):
    assert jw.scan(SCAN, tmp_path / "a::b.zarr").done.all()
    assert resumed(SCAN, tmp_path / "a::b.zarr") == 21


def test_threads_keep_the_callers_precision():
    right = jw.scan(SCAN)
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            xr.testing.assert_identical(jw.scan(SCAN), right)
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_live_run_is_respected_and_a_killed_one_is_not(out, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    store = Store(out, load(SCAN))
    with (
        sole_writer(store.path, store.locks),
        pytest.raises(ValueError, match=r"in use.*delete .*\.locks"),
    ):
        jw.scan(SCAN, out)
    for name in ("gate", "0-of-1", "1-of-4"):
        (store.locks / name).write_text("4242\nanother-node\n")
        os.utime(store.locks / name, (1e9, 1e9))
    assert jw.scan(SCAN, out).done.all()
