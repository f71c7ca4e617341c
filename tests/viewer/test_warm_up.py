"""Compiling happens before the first stroke, and not in the viewer's process."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.core.dispatcher import Dispatcher

from napari_l1plus import _samples, segment
from napari_l1plus._data.options import Options
from napari_l1plus._progress import watching
from napari_l1plus._viewer.control import warm_up


def test_a_kernel_that_is_not_cached_is_left_to_another_process(monkeypatch):
    def function():
        return 1

    function.__module__ = "napari_l1plus.new"
    kernel, stages = numba.njit(function), []

    def rehearse(*route):
        """The other process has ended well by the time the kernel may be compiled here."""
        kernel()
        assert warm_up._compilers[route].returncode == 0

    def work():
        with watching(lambda stage, _: stages.append(stage)):
            warm_up.warm_up(Options(), 2)

    for name, value in (("_rehearse", rehearse), ("_loaded", set()), ("_compilers", {})):
        monkeypatch.setattr(warm_up, name, value)
    with ThreadPoolExecutor(1, "l1plus-worker") as worker:
        worker.submit(work).result()
    assert warm_up.STAGE in stages and kernel.signatures


@pytest.mark.parametrize("sample", [_samples.micrograph, _samples.stack])
def test_the_rehearsal_calls_every_kernel_that_a_real_image_does(monkeypatch, sample):
    sample, called = sample(), set()

    def recording(kernel):
        def call(*arguments):
            called.add((kernel, *map(kernel.typeof_pyval, arguments)))
            return kernel(*arguments)

        return call

    def solve():
        segment(sample.image, sample.seeds, sample.channel_axis, sample.spacing).least_sure()

    def rehearse():
        warm_up._rehearse("compact", "auto", "auto", str(sample.seeds.ndim))

    solve(), rehearse()  # compiled first, since a kernel cannot be compiled against the recording wrappers
    for module in [module for name, module in sys.modules.items() if name.startswith("napari_l1plus.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, Dispatcher):
                monkeypatch.setattr(module, name, recording(value))
    rehearse()
    rehearsed = set(called)
    solve()
    assert len(rehearsed) > 5 and called == rehearsed
