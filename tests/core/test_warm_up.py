"""Compiling is announced, shared with a helper, and done once. Run this file to write _kernels.json anew."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from napari_l1plus import _compiled, _samples, _warm_up, find_similar, segment, track
from napari_l1plus._model.labelling import Stopwatch


def first_results():
    for sample in _samples.micrograph(), _samples.stack():
        segment(sample.image, sample.seeds, sample.channel_axis, sample.spacing, edges="step")


def other_results():
    image, seeds = np.random.default_rng(0).normal(0, 0.1, (64, 64)), np.zeros((64, 64), np.uint8)
    image[10:24, 10:24] += 1
    image[36:50, 36:50] += 1
    seeds[2:4], seeds[16, 12:22], seeds[17, 12:22] = 1, 2, 3
    for method in "compact", "lp", "qp", "graphcut":
        segment(image, seeds, method=method, edges="dark", superpixel_size=6).least_sure()
    segment(image, seeds, model="paper")
    find_similar(image, (image > 0.5) * (np.arange(64) < 30))
    track(np.array([image, image]), np.array([seeds, 0 * seeds]))


def described(kind):
    if isinstance(kind, numba.types.BaseTuple):
        return [described(part) for part in kind]
    if isinstance(kind, numba.types.ExternalFunctionPointer):
        return "dgemm"
    return f"{kind.dtype} {kind.ndim}{kind.layout}" if isinstance(kind, numba.types.Array) else str(kind)


def kernels_called():
    called = {}

    def recording(kernel):
        def call(*arguments):
            name = f"{kernel.py_func.__module__.partition('.')[2]}:{kernel.__name__}"
            kinds = tuple(map(kernel.typeof_pyval, arguments))
            called.setdefault((name, kinds), [name, [described(kind) for kind in kinds]])
            return kernel(*arguments)

        return call

    first_results(), other_results()  # compiled first, since a kernel cannot be compiled against the wrappers
    with pytest.MonkeyPatch.context() as patch:
        for module in [module for name, module in sys.modules.items() if name.startswith("napari_l1plus.")]:
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher):
                    patch.setattr(module, name, recording(value))
        first_results()
        first = len(called)
        other_results()
    return {"first": list(called.values())[:first], "rest": list(called.values())[first:]}


def test_the_list_holds_every_kernel_in_use_with_one_signature_each():
    called = kernels_called()
    for part, entries in called.items():
        assert sorted(entries) == sorted(_warm_up.listed()[part]), f"run {__file__} to bring the list up to date"
    names = [name for entries in called.values() for name, _ in entries]
    assert len(names) == len(set(names)) > 30


@pytest.fixture
def only_one_kernel(monkeypatch, tmp_path):
    """A listed kernel with nothing in its cache, for this process and its helpers."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return """
from napari_l1plus import _warm_up
from napari_l1plus._progress import watching
del _warm_up.listed()["first"][1:]
"""


def run(script, **environment):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


def test_a_script_says_once_that_it_compiles(only_one_kernel):
    script = only_one_kernel + "for each in _warm_up.listed()['first']: _warm_up._compile(each)"
    assert run(script, NUMBA_NUM_THREADS="1").stderr.count("compiling its code") == 1
    assert run(script).stderr == ""


def test_warming_up_leaves_the_compiling_to_helpers(only_one_kernel):
    script = """
stages = []
with watching(lambda stage, _: stages.append(stage)):
    _warm_up.warm_up()
kernel = _warm_up.pkgutil.resolve_name("napari_l1plus." + _warm_up.listed()["first"][0][0])
print(_warm_up.STAGE in stages, len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))
"""
    assert run(only_one_kernel + script).stdout.split() == ["True", "1", "0"]


def test_time_spent_compiling_is_not_reported_as_solving(monkeypatch):
    watch = Stopwatch()
    with watch("solve"):
        monkeypatch.setattr(_compiled, "seconds_compiling", _compiled.seconds_compiling + 3600)
    assert watch.seconds["solve"] == 0


if __name__ == "__main__":
    rows = {part: ",\n  ".join(map(json.dumps, entries)) for part, entries in kernels_called().items()}
    parts = [f' "{part}": [\n  {text}\n ]' for part, text in rows.items()]
    Path(_warm_up.__file__).with_name("_kernels.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")
