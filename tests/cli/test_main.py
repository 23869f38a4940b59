import re
import warnings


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
