"""Live, the other layers, and a control for each option that has none elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import Field, fields
from functools import partial

from magicgui.widgets import CheckBox, FloatSlider, LineEdit
from magicgui.widgets.bases import ValueWidget
from qtpy.QtWidgets import QApplication, QLabel, QWidget

from napari_l1plus._data.options import Options
from napari_l1plus._io.settings import from_text
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.scripting import python_call
from napari_l1plus._viewer.view.controls import (
    Chooser,
    Form,
    LayerChooser,
    button,
    guarded,
    leave_keys_to_canvas,
    leave_wheel_to_panel,
    row,
)

_ELSEWHERE = ("method", "device", "threshold")
_CAPTIONS = {"background": "Background label", "border_background": "Border is background", "sam_model": "SAM model"}
_THREE_WAYS: dict[object, str] = {True: "yes", False: "no", None: "for a lone object"}
_LAYERS = {
    "background": ("Background layer", "Strokes on the background. Every label of the seeds is then an object."),
    "mask": ("Mask", "Pixels where this layer is 0 are left out."),
    "boundary_map": ("Boundary map", "High on the walls between objects. It replaces the image's own edges."),
}


class AdvancedPanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.threshold = self._slider()
        self.live = CheckBox(text="Live", tooltip="Segment again after every stroke, erase, fill and undo.")
        self.live.changed.connect(session.runner.set_live)
        leave_keys_to_canvas(self.live)
        self.add(row(QLabel("Threshold"), self.threshold, stretch=(0, 1)))  # the other captions would leave it no room
        self.add(self.live)
        self.layers = {}
        for role, (caption, tooltip) in _LAYERS.items():
            self.layers[role] = LayerChooser(session, role, tooltip)
            self.add(self.layers[role], caption)
        self.keep_objects = CheckBox(
            text="Keep earlier objects",
            tooltip="Committed objects count as background. Untick it to let new objects take their pixels.",
        )
        self.keep_objects.changed.connect(lambda keep: session.selection.choose(keep_objects=keep))
        leave_keys_to_canvas(self.keep_objects)
        self.add(self.keep_objects)
        self._fields = [option for option in fields(Options) if option.name not in _ELSEWHERE]
        self.options = {option.name: self._control(option) for option in self._fields}
        self.compare = button(session, "Compare methods", "Show all four methods side by side.", session.compare)
        self.copy = button(session, "Copy Python", "Copy the call that repeats this result.", self._copy)
        self.add(row(self.compare, self.copy))

    def refresh(self) -> None:
        for chooser in self.layers.values():
            chooser.refresh()
        inputs = self._session.selection.inputs
        with self.keep_objects.changed.blocked(), self.threshold.changed.blocked(), self.live.changed.blocked():
            self.keep_objects.value, self.live.value = inputs.keep_objects, self._session.runner.live
            if abs(self.threshold.value - inputs.options.cutoff) > 0.005:
                self.threshold.value = inputs.options.cutoff
        self.show_options()

    def _slider(self) -> FloatSlider:
        tooltip = next(option.metadata["help"] for option in fields(Options) if option.name == "threshold")
        slider, set_options = FloatSlider(min=0.0, max=1.0, step=0.01), self._session.selection.set_options
        for part in (slider.native, *slider.native.findChildren(QWidget)):  # the handle, and the number beside it
            part.setToolTip(tooltip)
            leave_wheel_to_panel(part)
        slider.changed.connect(guarded(self._session, lambda value: set_options(threshold=round(value, 2))))
        return slider

    def _control(self, option: Field[object]) -> ValueWidget:
        rule = option.metadata
        caption = _CAPTIONS.get(option.name, option.name.replace("_", " ").capitalize())
        chosen = guarded(self._session, lambda value: self._session.selection.set_options(**{option.name: value}))
        control: ValueWidget
        if "choices" in rule or (rule["kind"] is bool and rule["optional"]):
            control = Chooser(rule["help"], chosen)
        elif rule["kind"] is bool:
            control, caption = CheckBox(text=caption, tooltip=rule["help"]), ""
            control.changed.connect(chosen)
            leave_keys_to_canvas(control)
        else:  # typed, since the limits span many powers of ten
            control = LineEdit(tooltip=rule["help"])
            control.native.setPlaceholderText("automatic" if option.default is None else "none")
            control.native.editingFinished.connect(partial(self._typed, option.name, control, chosen))
            control.native.returnPressed.connect(control.native.clearFocus)
        self.add(control, caption)
        return control

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(python_call(self._session.viewer, self._session.selection.inputs))
        self._session.status.tell("Copied. Paste it into napari's console, or a script.")

    def _typed(self, name: str, control: LineEdit, chosen: Callable[[object], None]) -> None:
        chosen(from_text(name, control.value) if control.value.strip() else None)
        self.show_options()

    def show_options(self) -> None:
        options, shown = self._session.selection.inputs.options, self._session.preview.shown
        self.show_row(self.options["sam_model"], options.model == "sam2")
        for option in self._fields:
            control, value = self.options[option.name], getattr(options, option.name)
            if isinstance(control, Chooser):
                names = {choice: choice for choice in option.metadata.get("choices", ())} or dict(_THREE_WAYS)
                if option.name == "edges" and shown and shown.request.options.edges == "auto":
                    names["auto"] = f"auto ({shown.frames.report.edge_kind})"
                control.offer([(name, choice) for choice, name in names.items()], value)
            elif isinstance(control, CheckBox) or not control.native.hasFocus():
                with control.changed.blocked():
                    control.value = (
                        bool(value) if isinstance(control, CheckBox) else "" if value is None else str(value)
                    )
