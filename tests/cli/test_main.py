import io
import re
import sys
import warnings

import pytest

from jaxwall.cli import main


def test_help_describes_every_command(command):
    lines = re.findall(r"^│ ([a-z]+) +(.*?) *│$", command("--help")[1], re.MULTILINE)
    assert {"flux", "scatter", "scan"} <= {name for name, _ in lines}
    assert all(description for _, description in lines)


def test_other_libraries_deprecations_are_not_printed(command, monkeypatch):
    class Notice(UserWarning, DeprecationWarning):
        pass

    def interpret(*_, **__):
        warnings.warn("an old name", Notice, stacklevel=1)
        warnings.warn("ours", stacklevel=1)
        raise ValueError("end")

    monkeypatch.setattr("jaxwall.readers.spelling.interpret", interpret)
    assert command("wall", "x")[2] == "jaxwall: warning: ours\njaxwall: error: end\n"


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("scatter kink:delta_theta=-1 --energy 1.2 --mass 1", "ΔR"),
        ("transport --help", "T₊"),
        ("scatter kinΔ --energy 1.2 --mass 1", "kinΔ"),
    ],
)
def test_a_pipe_on_windows_gets_all_letters(words, shown, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    monkeypatch.setattr(sys, "stderr", pipe)
    main(words.split())
    assert shown in pipe.buffer.getvalue().decode()
