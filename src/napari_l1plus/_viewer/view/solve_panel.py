"""Method and device."""

from __future__ import annotations

from dataclasses import fields

from napari_l1plus._data.options import Options
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.comparison import METHOD_NAMES
from napari_l1plus._viewer.view.controls import Chooser, Form, guarded, plain_label
from napari_l1plus.mrf._devices import runs_on_gpu

_HELP = {option.name: option.metadata["help"] for option in fields(Options)}
_SLOWER = "A GPU is likely slower here: it takes hundreds of steps for what the CPU solves directly."


class SolvePanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        set_options = session.selection.set_options
        self.method = Chooser(_HELP["method"], guarded(session, lambda method: set_options(method=method)))
        self.device = Chooser("", guarded(session, lambda device: set_options(device=device)))
        self.slower = plain_label("Choose Automatic, which takes a GPU only where it may gain.")
        self.slower.value = _SLOWER
        self.slower.native.setStyleSheet("font-style: italic")
        self.add(self.method, "Method")
        self.add(self.device, "Device")
        self.add(self.slower)

    def refresh(self) -> None:
        session = self._session
        options = session.selection.inputs.options
        self.method.offer([(name, method) for method, name in METHOD_NAMES.items()], options.method)
        if options.model == "sam2":  # its GPUs are those of torch, which is too slow to import for a list
            names = {options.device: options.device} | {"auto": "Automatic", "cpu": "CPU", "cuda": "GPU"}
            self.device.offer([(names[device], device) for device in sorted(names)], options.device)
            self.device.enabled, self.device.tooltip = True, "Where SAM 2 runs. Automatic takes a GPU if there is one."
            self.slower.native.hide()
            return
        self.device.enabled = usable = runs_on_gpu(options.method, options.solver)
        is_direct = usable and (options.method == "qp" or options.solver != "pdhg")  # on the CPU
        self.slower.native.setVisible(is_direct and options.device.startswith("cuda") and not session.no_cuda)
        if not usable:
            name = "graph cut" if options.method == "graphcut" else "HiGHS"
            self.device.offer([(f"CPU only ({name})", options.device)], options.device)
            self.device.tooltip = "Graph cut and the HiGHS solver run only on the CPU."
            return
        pairs = [("Automatic", "auto")]
        for at, name in session.devices:
            pairs.append((name if at == "cpu" else f"{'Slower: ' * is_direct}{name} ({at})", at))
        if options.device not in [device for _, device in pairs]:  # from work saved on another machine
            pairs.append((options.device, options.device))
        if session.no_cuda:
            pairs.append((f"No GPU: {session.no_cuda.split(';')[0]}", "cuda"))
        self.device.offer(pairs, options.device)
        self.device.tooltip = f"Where to solve. {session.no_cuda or 'Automatic takes a GPU for large problems only.'}"
