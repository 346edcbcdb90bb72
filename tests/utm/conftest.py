import sys

import pytest

import utm
from utm import cli
from utm.formats.scenarios.bundled import write_starter


@pytest.fixture
def starter(tmp_path):
    """The scenario that `utm init` writes."""
    return write_starter(tmp_path / "city")


@pytest.fixture
def inspect(tmp_path):
    """Writes a file, and returns what is understood of it."""

    def write_and_inspect(name, content, role="zones", **keys):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return utm.inspect(tmp_path / name, role, keys)

    return write_and_inspect


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["utm", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, "".join(capsys.readouterr())

    return run
