"""Windows gives a file the rights of the folder that it was made in, and keeps them through a rename."""

import os

import pytest

from napari_l1plus._io.atomic import check_target, publish


def test_results_are_made_in_a_folder_with_ordinary_rights(tmp_path):
    (tmp_path / "ordinary").mkdir()
    publish({tmp_path / "out": lambda path: path.write_text(str(path.parent.stat().st_mode))}, overwrite=False)
    assert int((tmp_path / "out").read_text()) == (tmp_path / "ordinary").stat().st_mode


def test_a_folder_that_may_not_be_written_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *arguments):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(ValueError, match=r"cannot be written \(Access is denied\)"):
        check_target(tmp_path / "out.tif", overwrite=False)
    assert len(tries) == 1
