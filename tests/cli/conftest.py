import pytest

from face._cli import main


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def face_fit(capsys):
    """Runs `face fit` into m.npz, and gives its status and what it said on standard error."""

    def run(line, *more):
        status = main(["fit", *line.split(), *more, "-o", "m.npz"])
        return status, capsys.readouterr().err

    return run
