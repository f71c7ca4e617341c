"""Small controls that the panels share."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from html import escape
from typing import Any

from magicgui.widgets import ComboBox, Label, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QLabel, QSizePolicy, QWidget

from napari_l1plus._viewer.control.session import Session


class Chooser(ComboBox):
    """A drop-down list that calls `chosen` only for the user's own inputs."""

    null_value = object()  # magicgui reports no choice of this value, and its default would swallow "(none)"

    def __init__(self, tooltip: str, chosen: Callable[[Any], None]) -> None:
        self._pairs: list[tuple[str, object]] = []
        super().__init__(choices=lambda _: self._pairs, tooltip=tooltip)
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(4)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.changed.connect(lambda value: chosen(value) if self.native.currentIndex() >= 0 else None)
        leave_keys_to_canvas(self)
        leave_wheel_to_panel(self.native)

    def offer(self, pairs: Sequence[tuple[str, object]], value: object) -> None:
        with self.changed.blocked():
            if list(pairs) != self._pairs:
                self._pairs = list(pairs)
                self.native.clear()
                self.reset_choices()
            values = [offered for _, offered in pairs]
            self.native.setCurrentIndex(values.index(value) if value in values else -1)

    def fit_list(self) -> None:
        """The open list shows its entries whole, however narrow the control is."""
        self.native.view().setMinimumWidth(self.native.view().sizeHintForColumn(0) + 24)


class LayerChooser(Chooser):
    """Chooses the layer for one role of `Inputs`."""

    def __init__(self, session: Session, role: str, tooltip: str, nothing: str = "(none)") -> None:
        super().__init__(tooltip, guarded(session, lambda layer: session.selection.choose(**{role: layer})))
        self._session, self._role, self._nothing = session, role, nothing

    def refresh(self) -> None:
        selection = self._session.selection
        layers = selection.offered(self._role)
        pairs = list(zip(shortened([layer.name for layer in layers]), layers, strict=True))
        nothing = [] if pairs and self._role == "image" else [(self._nothing, None)]
        self.offer(nothing + pairs, getattr(selection.inputs, self._role))
        for at, layer in enumerate(layers, len(nothing)):
            self.native.setItemData(at, f"<p>{escape(layer.name)}</p>", Qt.ItemDataRole.ToolTipRole)


def shortened(names: Sequence[str], width: int = 15) -> list[str]:
    """Long names lose the words that they share with all the names that start as they do, and then their middles."""
    words = {name: re.findall(r"[^\W_]+[\W_]*|[\W_]+", name) or [""] for name in names}
    alike = Counter(own[0] for own in words.values())
    uses = Counter((own[0], word) for own in words.values() for word in set(own))

    def short(name: str) -> str:
        if len(name) > width and (count := alike[first := words[name][0]]) > 1:
            name = re.sub(
                "\u2026+", "\u2026", "".join("\u2026" if uses[first, word] == count else word for word in words[name])
            )
        return name if len(name) <= width else f"{name[: width - 8]}\u2026{name[-7:]}"

    texts = list(map(short, names))
    counts = Counter(texts)
    return [text if counts[text] == 1 else name for text, name in zip(texts, names, strict=True)]


def guarded(session: Session, action: Callable[..., object]) -> Callable[..., None]:
    def call(*values: object) -> None:
        with session.status.guard():
            action(*values)

    return call


def button(session: Session, text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    pushed = PushButton(text=text, tooltip=tooltip)
    pushed.changed.connect(guarded(session, lambda _: action()))
    leave_keys_to_canvas(pushed)
    return pushed


def typed_number(text: str) -> float | None:
    """With a point or a comma before its decimals; None if nothing was typed."""
    with suppress(ValueError):
        if not text.strip():
            return None
        if math.isfinite(number := float(text.replace(",", "."))) and not re.fullmatch(
            r"[1-9]\d{0,2},\d{3}", text.strip()
        ):
            return number
    raise ValueError(f"{text.strip()!r} is not a plain number; type one such as 0.25 or 1200.")


def plain_label(tooltip: str) -> Label:
    """It wraps, never widens the panel, and shows markup in layer and file names as it stands."""
    label = Label(tooltip=tooltip)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setAlignment(Qt.AlignmentFlag.AlignTop)
    policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


def leave_keys_to_canvas(control: Widget) -> None:
    """A clicked list would keep the keyboard, and take the next shortcut for the start of an item's name."""
    control.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)


class _WheelFilter(QObject):
    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


def leave_wheel_to_panel(widget: QWidget) -> None:
    """Scrolling the panel would otherwise change each setting that passes under the pointer."""
    wheel_filter: Any = _WheelFilter()
    wheel_filter.setParent(widget)
    widget.installEventFilter(wheel_filter)
    if widget.focusPolicy() == Qt.FocusPolicy.WheelFocus:  # it would take the shortcuts' keys too
        widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


def row(*controls: Widget | QWidget, stretch: Sequence[int] = ()) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for control, share in zip(controls, stretch or [1] * len(controls), strict=True):
        layout.addWidget(control.native if isinstance(control, Widget) else control, share)
    return holder


class Form(QWidget):
    """Rows of controls, with or without a caption."""

    def __init__(self) -> None:
        super().__init__()
        self._form = QFormLayout(self)
        self._captions: dict[QWidget, QLabel] = {}
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setSpacing(4)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, control: Widget | QWidget, caption: str = "") -> None:
        widget: QWidget = control.native if isinstance(control, Widget) else control
        if caption:
            self._captions[widget] = QLabel(caption)
            self._form.addRow(self._captions[widget], widget)
        else:
            self._form.addRow(widget)

    def align_captions(self, longest: str) -> None:
        for caption in self._captions.values():
            caption.setMinimumWidth(caption.fontMetrics().horizontalAdvance(longest) + 12)

    def show_row(self, control: Widget | QWidget, visible: bool) -> None:
        widget = control.native if isinstance(control, Widget) else control
        for part in (widget, self._captions[widget]):
            part.setVisible(visible)
