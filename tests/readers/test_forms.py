"""One profile, in each of the forms that other programs give it."""

import gzip
import io
import json
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import jaxwall as jw

Z = np.linspace(0, 20, 41)
H, S = 160 * expit(2 * (10 - Z)), 90 * expit(3 * (Z - 10))
M = H * (1 + 1j * S / 500)
FRAME = pd.DataFrame({"r": Z, "h": H, "s": S})


def saved(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


def lines(form, header=""):
    rows = zip(Z.tolist(), H.tolist(), S.tolist(), M.tolist(), strict=True)
    return header + "".join(form.format(z=z, h=h, s=s, m=m) + "\n" for z, h, s, m in rows)


def assert_reads(source, **options):
    if isinstance(source, str | bytes):
        source = io.StringIO(source) if isinstance(source, str) else io.BytesIO(source)
    np.testing.assert_allclose(jw.read_wall(source, **options)(-Z), M / 160, atol=1e-7)


FIELDS = {
    "a quantity to a line": saved((Z, H, S)),
    "a quantity to a line, with a header": saved((S, Z, H), header="s r h", delimiter=","),
    "a quantity to a line, after its name": FRAME[["s", "r", "h"]].T.to_csv(header=False),
    "fields in braces": lines("{z}\t{{{h}, {s}}}"),
    "fields in quoted braces": lines('{z},"{{{h}, {s}}}"'),
    "nested braces": "{" + lines("{{{z}, {{{h}, {s}}}}},").rstrip(",\n") + "}",
    "words first": lines("bounce {z} {h} {s}"),
    "words last": lines("{z} {h} {s} not yet converged", "# z h s note\n"),
    "words headed phase": lines("{z},broken,{s},{h}", "z,phase,s,h\n"),
    "quoted words between blanks": lines('{z} "1 m, 3 s" {h} {s}', "z remark h s\n"),
    "words between bars": lines("ok | {z} | {h} | {s}", "status | z | h | s\n"),
    "an empty column of notes": lines("{z},{h},{s},", "z,h,s,note\n"),
    "below a longer log": lines("{z},{h},{s}", "step 1 action 2.5 error 0.1\n" * 200),
    "a sparse note": FRAME.assign(note=["start", *[None] * 40]).to_csv(),
    "a note over two lines": FRAME.assign(a="ok")
    .iloc[:, [0, 3, 1, 2]]
    .to_csv(index=False)
    .replace("ok", '"20 K,\n1 m, 3 s"', 2),
    "gaps in a spare column": FRAME.assign(T=np.where(Z < 3, np.nan, 1)).to_csv(na_rep="nan"),
    "gzip": gzip.compress(FRAME.to_csv().encode()),
    "xz": lzma.compress(FRAME.to_csv().encode()),
    "json": json.dumps({"model": "xSM", "T": 100, **FRAME.to_dict("list")}),
    "json of pandas": FRAME.to_json(double_precision=15),
    "json of rows": FRAME.to_json(orient="records", double_precision=15),
    "frame": FRAME.assign(status="ok"),
    "frame with an index": FRAME.set_index("r"),
    "dataset": FRAME.set_index("r").to_xarray(),
    "mapping": {"z": list(Z), "h": H, "s": S},
    "array": np.c_[Z, H, S],
}
COMPLEX = {
    "numpy": saved(np.c_[Z, M], header="z m"),
    "numpy, no header": saved(np.c_[Z, M], delimiter=","),
    "numpy, a quantity to a line": saved((Z, M)),
    "pandas": pd.DataFrame({"z": Z, "mass": M}).to_csv(),
    "mathematica": lines("{{{z}, {m.real:.12f} + {m.imag:.12f}*I}}"),
    "fortran": lines("{z} ({m.real},{m.imag})"),
    "mapping": {"z": Z, "m": M},
}


@pytest.mark.parametrize("form", FIELDS)
def test_fields(form):
    assert_reads(FIELDS[form], cutoff=500)


@pytest.mark.parametrize("form", COMPLEX)
def test_complex_cells(form):
    assert_reads(COMPLEX[form])


@given(st.integers(0, 3), st.sampled_from(" ,;\t"), st.sampled_from(["ok", "True", "n/a", "x1"]))
def test_a_column_of_words_keeps_its_number(place, separator, word):
    cells = ["{z}", "{h}", "{s}"]
    cells.insert(place, word)
    text = lines(separator.join(cells))
    assert_reads(text, cutoff=500)
    assert_reads(text, cutoff=500, columns={q: cells.index(f"{{{q}}}") for q in "zhs"})


@pytest.mark.parametrize("line", [2, 20, 42])
@pytest.mark.parametrize("row", ["1 ok abc 2", "1 ok 2", "1 ok 2 3 4", "1 ok nan 2"])
def test_a_damaged_row_beside_words_is_never_dropped(row, line):
    rows = lines("{z} ok {h} {s}", "z status h s\n").splitlines()
    rows[line - 1] = row
    with pytest.raises(ValueError, match=f"line {line}: "):
        assert_reads("\n".join(rows), cutoff=500)


@pytest.mark.parametrize("line", [2, 42])
@pytest.mark.parametrize("row", ["ok,n/a,1,2,", "ok,,1,2,a note", "ok,1"])
def test_a_damaged_row_at_either_end_is_not_taken_for_text(row, line):
    rows = lines("ok,{z},{h},{s},", "status,z,h,s,note\n").splitlines()
    rows[line - 1] = row
    with pytest.raises(ValueError, match=f"line {line}: "):
        assert_reads("\n".join(rows), cutoff=500)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"z": Z, "h": H[1:], "s": S}, "differ in length"),
        ({"z": Z, "h": [None, *H[1:]], "s": S}, "row 0: h is NaN"),
        ('{"a": 1}', "no array of numbers"),
        (3.0, "Expected a path"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(ValueError, match=cause):
        assert_reads(source, cutoff=500)


@pytest.mark.parametrize(
    ("form", "header"),
    [
        (",,{s},{z},{h}", "s,z,h\n"),
        (";{s};{z};{h}", "# s z h\n"),
        (";{z};{h};{s}", "# the width of h\n"),
    ],
)
def test_a_header_or_a_title_need_not_share_the_rows_indent(form, header):
    assert_reads(lines(form, header), cutoff=500)
