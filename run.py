"""Set up a virtual environment in .venv, then run the demo or the tests, or build the manual. Needs only Python.

python run.py demo [arguments of `l1plus demo`]
python run.py test [arguments of pytest]
python run.py docs [arguments of `mkdocs build`]
"""

import ctypes
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"demo": "qt", "test": "test", "docs": "docs"}

# What Qt and OpenGL load on Linux, and the package of Debian and Ubuntu that holds it.
LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libGLX_mesa.so.0": "libglx-mesa0",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xinerama.so.0": "libxcb-xinerama0",
}
VIRTUAL_DISPLAY = {"Xvfb": "xvfb", "xvfb-run": "xvfb", "xauth": "xauth"}


def loads(library):
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_for_a_window(headless):
    """Maps each missing library or program to its package."""
    missing = {library: package for library, package in LIBRARIES.items() if not loads(library)}
    if headless:
        missing.update({program: package for program, package in VIRTUAL_DISPLAY.items() if not shutil.which(program)})
    else:
        missing.pop("libGLX_mesa.so.0", None)  # a real screen may have another maker's driver
    return missing


def supply(missing):
    """Install system packages where that takes no password, and otherwise stop and name them."""
    if not missing:
        return
    packages = sorted(set(missing.values()))
    problem = f"This system lacks {', '.join(missing)}."
    if not shutil.which("apt-get"):
        sys.exit(f"{problem} Install them with its package manager. Debian calls them: {' '.join(packages)}")
    as_root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if not as_root or (
        shutil.which("sudo") and subprocess.run([*as_root, "true"], capture_output=True).returncode == 0
    ):
        print("Installing system packages:", *packages, flush=True)
        apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        subprocess.run([*apt, "update"])  # one stale source fails this, yet the packages may be had
        if subprocess.run([*apt, "install", "-y", "--no-install-recommends", *packages]).returncode == 0:
            return
    sys.exit(f"{problem} Run this, then try again:\n    sudo apt-get install {' '.join(packages)}")


def install(extra):
    """Make the environment, unless it was made from this pyproject.toml, in this folder."""
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    if not PYTHON.exists() or subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True).returncode:
        if not importlib.util.find_spec("ensurepip"):  # Debian ships it apart
            supply({"Python's ensurepip": f"python3.{sys.version_info.minor}-venv"})
        if subprocess.run([sys.executable, "-m", "venv", "--clear", VENV]).returncode:
            sys.exit(f"Could not make {VENV}; check that the folder can be written to.")
    package = f".[{extra},formats]"
    print(f"Installing napari-l1plus into {VENV}. The first time takes a few minutes.", flush=True)
    if subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--editable", package], cwd=ROOT).returncode:
        sys.exit("pip failed, for the reason above. Mend that and run this command again.")
    stamp.write_text(wanted)


def main(arguments):
    if not arguments or arguments[0] not in EXTRAS:
        print(__doc__)
        return 0 if arguments[:1] in (["-h"], ["--help"]) else 2
    if sys.version_info < (3, 11):  # noqa: UP036 (this script may be started by any Python)
        sys.exit(f"napari-l1plus needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    task, *rest = arguments
    linux = sys.platform == "linux"
    headless = linux and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    if linux and (task == "test" or (task == "demo" and not headless)):  # with no display, the demo needs no Qt
        supply(missing_for_a_window(headless))
    install(EXTRAS[task])
    environment = {**os.environ, "PATH": os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", "")])}
    if task == "demo":
        return subprocess.run([PYTHON.with_name("l1plus" + PYTHON.suffix), "demo", *rest], env=environment).returncode
    if task == "docs":
        return subprocess.run([PYTHON, "-m", "mkdocs", "build", *rest], cwd=ROOT, env=environment).returncode
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1080x24"] if headless else []
    tests = [*display, PYTHON, "-m", "pytest", "--cov", "--cov-report=term", *rest]
    return subprocess.run(tests, cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
