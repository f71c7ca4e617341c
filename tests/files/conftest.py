"""A small scene on disk, and the command line run in its folder."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from napari_l1plus._cli import main


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """A bright disc with its seeds, also saved as image.tif and seeds.tif in the working directory."""
    monkeypatch.chdir(tmp_path)
    y, x = np.indices((48, 64))
    truth = np.hypot(y - 22, x - 30) < 12
    image = (40 + 150 * truth + np.random.default_rng(0).integers(0, 12, truth.shape)).astype(np.uint8)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[2:6, 4:60] = 1
    seeds[20:24, 26:34] = 2
    tifffile.imwrite("image.tif", image)
    tifffile.imwrite("seeds.tif", seeds)
    return SimpleNamespace(image=image, seeds=seeds, truth=truth)


@pytest.fixture
def l1plus(capsys):
    def run(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            status = stop.code
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return run


@pytest.fixture
def succeeds(l1plus):
    """Run a command that must work, and return what it prints."""

    def run(line):
        result = l1plus(line)
        assert result.status == 0, result.err
        return result.out

    return run


@pytest.fixture
def refused(l1plus, tmp_path):
    """Run a command that must fail with one line and change no file, and return that line."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(line):
        before = contents()
        result = l1plus(line)
        assert result.status != 0
        assert result.err.startswith("l1plus: error: ")
        assert result.err.count("\n") == 1
        assert contents() == before
        return result.err

    return run
