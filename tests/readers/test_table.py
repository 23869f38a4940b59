import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxwall.readers import source
from jaxwall.readers.cells import number
from jaxwall.readers.table import read_table

ROWS = [[-1.5, 1e-8, 3.0], [0.25, 2.0, -4.5], [7.0, 8.5, 9.0]]
PLAIN = "z h s\n-1.5 1e-8 3\n0.25 2 -4.5\n7 8.5 9\n"


def read(tmp_path, content):
    path = tmp_path / "wall.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, known=lambda name: name in ("z", "h", "s"))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.replace(" ", mark) for mark in ("\t", ",", ", ", ";", " | ", "\xa0")),
        *(PLAIN.replace(" ", mark).replace(".", ",") for mark in ";\t "),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\t\n", " # note\n")),
        *(
            PLAIN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(f"{t}\n{PLAIN}".encode(c) for t, c in (("Größe in µm", "cp1252"), ("Стенка", "cp1251"))),
        *(PLAIN.replace("1e-8", form) for form in ("1.e-8", "1.0D-08", "1.*^-8", "1.`16.*^-8")),
        PLAIN.replace("-", "−"),
        PLAIN.replace(" ", ",").replace("\n", ",,\n") + ",,,,\n",
        PLAIN.replace("s\n", "s\n# made by me\n3\n"),
        f"Bounce of model 3\n2024\nT = 100\n\n% {PLAIN}S_E = 204.53\nDone.\n",
        '"z","h","s"\n"-1,5","1e-8","3"\n"0,25","2","-4,5"\n"7","8,5","9"\n',
        ",z,h,s\n,-1.5,1e-8,3\n,0.25,2,-4.5\n,7,8.5,9\n",
        '(* a *)\nt = {{"z", "h", "s"}, {-1.5, 1.*^-8, 3}, {0.25,\n 2., -4.\\\n5},\n {7, 8.5, 9}};',
        "z h s\n{-1.5, 1.*^-8, 3}\n{0.25, 2., -4.5}\n{7, 8.5, 9}\n",
    ],
)
def test_every_way_of_saving_gives_the_same_table(tmp_path, content):
    table = read(tmp_path, content)
    assert table.names == ("z", "h", "s")
    assert table.values.tolist() == ROWS


def test_rows_remember_their_lines(tmp_path):
    assert read(tmp_path, PLAIN.replace("3\n", "3\n\n# c\n")).lines.tolist() == [2, 5, 6]


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["e", "D", "*^"]))
def test_numbers_keep_every_digit(value, exponent):
    text = f"{value:.17e}".replace("e", exponent)
    assert number(text) == number(text.replace(".", ",")) == value


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(
    "row",
    ["1 nan 2", "1 abc 2", "abc 1 2", "#DIV/0! 1 2", "1 2 #N/A", "1 2", "1", "1 2 3 4", "ca 1 2 3"],
)
def test_a_damaged_row_is_never_dropped(tmp_path, row, separator, line):
    lines = PLAIN.splitlines()
    lines[line - 1] = row
    with pytest.raises(ValueError, match=rf"wall\.dat: line {line}: "):
        read(tmp_path, "\n".join(lines).replace(" ", separator))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (" \n", "empty"),
        ("z h s\n", "no rows of numbers"),
        (PLAIN.replace("3\n", "3\nsome words\n"), "line 3: text among the data"),
        (PLAIN.replace("7 8.5 9", "7;8.5;9"), "line 4: its separator differs"),
        (PLAIN.replace("8.5", "8,500"), "thousands"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03\x04\x05", "compressed file is damaged"),
        (b"\x89HDF\x00\x01\x02\x03\x04\x05", "neither text nor"),
        (b"\x93NUMPY\x01", "NumPy"),
    ],
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_numpy_files(tmp_path):
    values = np.arange(15.0).reshape(5, 3)
    for array in values, values.T:
        np.save(tmp_path / "a.npy", array)
        np.testing.assert_array_equal(read_table(tmp_path / "a.npy").values, values)
    np.savez(tmp_path / "a.npz", z=values[:, 0], m=values[:, 1:] @ [1, 1j], temperature=100)
    table = read_table(tmp_path / "a.npz")
    assert table.names == ("z", "Re m", "Im m")
    np.testing.assert_array_equal(table.values, values)
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="cannot be read as NumPy arrays"):
        read_table(tmp_path / "a.npy")


def test_large_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_FILE", 2**20)
    with pytest.raises(ValueError, match="over 1 MiB"):
        read(tmp_path, "1 2\n" * 300_000)
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("z.npy", bytes(2**21))
    with pytest.raises(ValueError, match="unpacks to more than 1 MiB"):
        read_table(tmp_path / "a.npz")
