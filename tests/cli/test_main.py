import os
import re
import subprocess
import sys
import warnings

COMPILES = """
import sys
from jaxwall import cli

@cli.app.command
def double():
    import jax
    print(jax.jit(lambda x: 2 * x)(2.0))

sys.exit(cli.main(["double"]))
"""


def test_help_describes_every_command(command):
    lines = re.findall(r"^│ ([a-z]+) +(.*?) *│$", command("--help")[1], re.MULTILINE)
    assert {"flux", "scatter", "scan"} <= {name for name, _ in lines}
    assert all(description for _, description in lines)


def test_a_half_written_entry_of_the_cache_heals(tmp_path):
    def run():
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        environment["XDG_CACHE_HOME"] = str(tmp_path)
        ended = subprocess.run(
            [sys.executable, "-c", COMPILES], env=environment, capture_output=True, text=True
        )
        assert (ended.stdout, ended.stderr) == ("4.0\n", "")

    run()
    (entry,) = tmp_path.glob("jaxwall/*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    run()
    assert entry.stat().st_size > 50


def test_other_libraries_deprecations_are_not_printed(command, monkeypatch):
    class Notice(UserWarning, DeprecationWarning):
        pass

    def interpret(*_, **__):
        warnings.warn("an old name", Notice, stacklevel=1)
        warnings.warn("ours", stacklevel=1)
        raise ValueError("end")

    monkeypatch.setattr("jaxwall.readers.spelling.interpret", interpret)
    assert command("wall", "x")[2] == "jaxwall: warning: ours\njaxwall: error: end\n"
