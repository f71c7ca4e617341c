"""Which devices exist, and why a GPU may not. Loads CuPy only when asked, and numba never."""

from __future__ import annotations

import warnings
from functools import cache

INSTALL_CUPY = 'pip install "cupy-cuda12x[ctk]" (cupy-cuda13x for CUDA 13)'

_NO_DEVICE = 100  # cudaErrorNoDevice
_NO_DRIVER = 34, 35  # cudaErrorStubLibrary, cudaErrorInsufficientDriver
_NO_GPU = "No NVIDIA GPU was found; check nvidia-smi and CUDA_VISIBLE_DEVICES."


class DeviceError(RuntimeError):
    """A device that was asked for cannot be used."""


def list_devices() -> list[tuple[str, str]]:
    """The id and the name of each device, the CPU first."""
    return [("cpu", "CPU"), *_probe()[0].items()]


def why_no_cuda() -> str | None:
    """Why no GPU is listed, and what to do about it. None if one is."""
    return _probe()[1]


def runs_on_gpu(method: str, solver: str) -> bool:
    """Whether asking for a GPU has any effect. Graph cut and HiGHS run only on the CPU."""
    return method == "qp" or (method != "graphcut" and solver != "highs")


def check_device(device: str) -> None:
    """Raise if a GPU is asked for that does not exist."""
    if device.startswith("cuda"):
        gpu_index(device)


def gpu_index(device: str) -> int:
    """The number of the GPU that "cuda" or "cuda:N" names."""
    gpus, reason = _probe()
    if reason is not None:
        raise DeviceError(f"Device {device!r} cannot be used. {reason}")
    index = int((next(iter(gpus)) if device == "cuda" else device).removeprefix("cuda:"))
    if f"cuda:{index}" not in gpus:
        raise DeviceError(f"There is no device {device!r}; use one of {', '.join(['cpu', *gpus])}.")
    return index


def one_line(error: BaseException) -> str:
    return " ".join(str(error).replace("=", " ").split())[:200].rstrip(".") or type(error).__name__


@cache
def _probe() -> tuple[dict[str, str], str | None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cupy")  # on Windows it warns when it finds no CUDA
            import cupy
    except Exception as error:  # a broken install fails in many ways
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return {}, f"CuPy is not installed; run {INSTALL_CUPY}."
        return {}, f"CuPy does not load ({one_line(error)}); run {INSTALL_CUPY}."
    runtime = cupy.cuda.runtime
    try:
        names = [runtime.getDeviceProperties(index)["name"] for index in range(runtime.getDeviceCount())]
    except Exception as error:
        status = getattr(error, "status", None)
        if status in _NO_DRIVER:
            return {}, "The NVIDIA driver is missing, or too old for this CuPy; install a current driver."
        return {}, _NO_GPU if status == _NO_DEVICE else f"CUDA does not start ({one_line(error)}); check nvidia-smi."
    gpus = {f"cuda:{index}": name.decode(errors="replace") for index, name in enumerate(names)}
    return gpus, None if gpus else _NO_GPU
