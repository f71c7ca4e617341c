"""run.py's handling of system packages, on a made-up system. CI runs the rest of it for real."""

import importlib.util
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def script():
    specification = importlib.util.spec_from_file_location("run", Path(__file__).parent.parent / "run.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def bare_system(script, monkeypatch, user, programs, failing=()):
    """One that lacks Xvfb and a library. Returns the list that collects the commands run."""
    commands = []

    def run(command, **settings):
        commands.append(command)
        return subprocess.CompletedProcess(command, int(any(word in command for word in failing)))

    monkeypatch.setattr(script, "loads", lambda library: library != "libxcb-cursor.so.0")
    monkeypatch.setattr(script.shutil, "which", lambda program: program in {"xauth", *programs})
    monkeypatch.setattr(script.os, "geteuid", lambda: user, raising=False)
    monkeypatch.setattr(script.subprocess, "run", run)
    return commands


@pytest.mark.parametrize(("user", "first"), [(0, "env"), (1000, "sudo")])
def test_missing_packages_are_installed_where_allowed(script, monkeypatch, user, first):
    commands = bare_system(script, monkeypatch, user, {"apt-get", "sudo"})
    script.supply(script.missing_for_a_window(headless=True))
    assert commands[-1][0] == first
    assert commands[-1][-2:] == ["libxcb-cursor0", "xvfb"]


@pytest.mark.parametrize(
    ("user", "programs", "failing"),
    [(1000, {"apt-get"}, ()), (1000, {"apt-get", "sudo"}, ["true"]), (0, {"apt-get"}, ["install"]), (0, set(), ())],
    ids=["no sudo", "sudo wants a password", "apt fails", "not Debian"],
)
def test_missing_packages_are_named_otherwise(script, monkeypatch, user, programs, failing):
    bare_system(script, monkeypatch, user, programs, failing)
    with pytest.raises(SystemExit, match="libxcb-cursor0 xvfb"):
        script.supply(script.missing_for_a_window(headless=True))


def test_a_real_display_needs_no_virtual_one(script, monkeypatch):
    bare_system(script, monkeypatch, 0, set())
    assert script.missing_for_a_window(headless=False) == {"libxcb-cursor.so.0": "libxcb-cursor0"}
