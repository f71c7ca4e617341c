"""What the image's file offers besides, and shapes as seeds. Each row shows only where it applies."""

from __future__ import annotations

from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.layers.drawn_seeds import paint_shapes, users_shapes
from napari_l1plus._viewer.layers.image_files import series_names, show_series
from napari_l1plus._viewer.view.controls import Chooser, Form, button, guarded, plain_label


class FilePanel(Form):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.series = Chooser(
            "Which of the file's positions, scenes or wells to segment.", guarded(session, self._open)
        )
        self.about = plain_label("What the file says of the image.")
        self.shapes = button(
            session,
            "Use shapes as seeds",
            "Paint each line and area of the top Shapes layer as an object.",
            self._paint,
        )
        self.add(self.series, "In file")
        self.add(self.about)
        self.add(self.shapes)

    def refresh(self) -> None:
        viewer, image = self._session.viewer, self._session.selection.inputs.image
        names, about = ([], {}) if image is None else (series_names(image, viewer), image.metadata)
        number = about.get("series")
        offered: list[tuple[str, object]] = [(f"{at}: {name}".strip(": "), at) for at, name in enumerate(names)]
        self.series.offer([("As napari read it", None)] * (number is None) + offered, number)
        lines = [] if number is None else [*about.get("notes", ())]
        if number is not None and len(channels := about.get("channel_names", ())) > 1:
            lines.append(f"Channels: {', '.join(channels)}")
        if names[1:]:
            lines.append(f"The file holds {len(names)} images.")
        if names and number is None:
            lines.append("napari may have mixed up the images of this file; choose one above.")
        self.about.value = "\n".join(lines)
        has_shapes = image is not None and users_shapes(viewer) is not None
        self.show_row(self.series, bool(names))
        self.about.native.setVisible(bool(lines))
        self.shapes.native.setVisible(has_shapes)
        self.setVisible(bool(names or lines or has_shapes))

    def _open(self, number: int | None) -> None:
        selection = self._session.selection
        if number is not None:
            selection.choose(image=show_series(selection.inputs.image, self._session.viewer, number))

    def _paint(self) -> None:
        session = self._session
        session.brushes.pick("new")  # which makes the seeds layer, if there is none
        warnings = paint_shapes(session.viewer, session.selection.inputs, users_shapes(session.viewer))
        session.brushes.pick("new")
        if warnings:
            session.status.tell(" ".join(warnings))
