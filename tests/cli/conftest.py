import pytest

from ssfactor.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())
