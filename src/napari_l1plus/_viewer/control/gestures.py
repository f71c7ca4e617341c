"""What the mouse does on the canvas. docs/widget.md has the table of gestures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.utils.events import Event
from psygnal import Signal

from napari_l1plus._arrays.boxes import contains, overlap, whole
from napari_l1plus._arrays.connected import connected_parts
from napari_l1plus._arrays.labels import FrameLabel, frame_at, pieces
from napari_l1plus._arrays.sparse import distinct
from napari_l1plus._arrays.types import Box
from napari_l1plus._data.hints import polygon_mask
from napari_l1plus._ops import edit
from napari_l1plus._viewer.control.brushes import Brushes, Tool
from napari_l1plus._viewer.control.editor import Editor
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.pointers import show_bounds, show_ring
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.in_view import camera_of, index_at, plane_in_view
from napari_l1plus._viewer.layers.pixels import labels_of

_DRAG_SCREEN_PIXELS = 5  # a hand moves a little during a click
_MIDDLE = 3  # the mouse button

Position = Sequence[float]  # in the viewer's world


class Gestures:
    selected_changed = Signal()

    def __init__(
        self, selection: Selection, preview: Preview, brushes: Brushes, history: History, editor: Editor
    ) -> None:
        self._viewer, self._selection, self._preview = selection.viewer, selection, preview
        self._brushes, self._history, self._editor = brushes, history, editor
        self.selected: FrameLabel | None = None  # the committed object that was last clicked
        self._clicked: Box = ()

    def on_press(self, _viewer: ViewerModel, event: Event) -> Iterator[None]:
        """napari resumes this at each move, and last at the release."""
        in_hand, keys, start, pressed = self._brushes.in_hand, event.modifiers, event.position, np.array(event.pos)
        if event.button not in (1, 2, _MIDDLE) or "Alt" in keys or not self._takes_the_mouse():
            return
        if self._viewer.dims.ndisplay == 3 or event.button == _MIDDLE:
            yield from self._look_around(event)
            return
        if self._brushes.on_object is not None:
            yield from self._on_object(self._brushes.on_object, event)
            return
        in_hand = in_hand or self._brushes.highlighted
        is_right, is_bound = event.button == 2, event.button == 1 and "Control" in keys
        tool: Tool = "background" if is_right else "add" if "Shift" in keys else in_hand or "new"
        if self._selection.inputs.kind.is_regions:  # every stroke is of the current class, or of the background
            is_bound, tool = False, "background" if tool == "background" else "new"
        layer = self._viewer.layers.selection.active
        with self._selection.status.guard():
            yield from self._keep_press_from(layer, pan=in_hand is None and not (is_bound or is_right or tool == "add"))
            while event.type == "mouse_move" and np.abs(event.pos - pressed).max() < _DRAG_SCREEN_PIXELS:
                yield
            is_drag = np.abs(event.pos - pressed).max() >= _DRAG_SCREEN_PIXELS  # a busy window may drop every move
            if (is_drag and in_hand is None and tool == "new" and not is_bound) or not (
                is_drag or self._is_on_image(start)
            ):
                return
            if self._brushes.in_hand is None and (self._pixel_object(start) is None or (is_drag and tool == "new")):
                self._brushes.pick("new")
            earlier = list(self._selection.document.done)
            if is_bound:
                yield from self._bound(start, event)
            elif is_drag or not self._click(tool, start, is_right):
                yield from self._stroke(tool, start, event, is_drag)
            self._selection.document.join_steps_after(earlier)

    def select(self, target: FrameLabel | None = None, pixel: Box = ()) -> None:
        self.selected, self._clicked = target, pixel
        show_ring(self._selection, [side.start for side in pixel] if target else None, screen_pixels=12)
        self.selected_changed.emit()

    def point_at(self, target: FrameLabel, index: Sequence[int]) -> None:
        """Select an object as a click does, but so that the next click in it does not split it."""
        self.select(target, tuple(slice(at, at + 1) for at in index))
        self._clicked = ()

    def _on_object(self, act: Callable[[FrameLabel, bool], None], event: Event) -> Iterator[None]:
        """While objects are being named, a click only names, and a drag pans."""
        start, pressed, is_right = event.position, np.array(event.pos), event.button == 2
        yield
        while event.type == "mouse_move":
            yield
        with self._selection.status.guard():
            if np.abs(event.pos - pressed).max() < _DRAG_SCREEN_PIXELS and (target := self._pixel_object(start)):
                act(target, is_right)

    def _takes_the_mouse(self) -> bool:
        """With the brush in hand; or on a layer that is only being looked at, so that the first click is enough."""
        inputs, layer = self._selection.inputs, self._viewer.layers.selection.active
        if inputs.image is None:
            return False
        if self._brushes.in_hand or layer is None:
            return True
        is_ours = isinstance(layer, Image) or layer is inputs.objects or own_layers.role_of(layer) in own_layers.OUTPUTS
        return layer.mode == "pan_zoom" and (is_ours or (layer is inputs.seeds and not self._brushes.was_taken))

    def _look_around(self, event: Event) -> Iterator[None]:
        """In 3D the mouse is napari's. In 2D the middle button pans, where napari's brush would paint."""
        camera, dims, held = camera_of(self._viewer), self._viewer.dims, np.array(event.position)
        if dims.ndisplay == 3:
            yield
            if event.type == "mouse_release" and not self._brushes.in_hand:
                self._selection.status.tell("A click outlines an object only in the 2D view.")
            return
        yield from self._keep_press_from(self._viewer.layers.selection.active, pan=False)
        while event.type == "mouse_move":
            camera.center = tuple((camera.center[-2:] + (held - event.position)[list(dims.displayed)]).tolist())
            yield

    def _keep_press_from(self, layer: Labels | Image | None, pan: bool) -> Iterator[None]:
        """The layer gets the press after the viewer, and would paint it too. The camera would follow the drag."""
        if layer is None or pan:
            yield
            return
        callbacks = layer.mouse_drag_callbacks
        layer.mouse_drag_callbacks, camera = [], camera_of(self._viewer)
        pans, camera.mouse_pan = camera.mouse_pan, False

        def give_back() -> None:
            layer.mouse_drag_callbacks = callbacks

        self._selection.post(give_back)  # the release may never come
        yield
        give_back()
        camera.mouse_pan = pans

    def _click(self, tool: Tool, position: Position, is_right: bool) -> bool:
        """Act on what lies under a click, if that is more than a dab of paint."""
        target, selected, pixel = self._pixel_object(position), self.selected, self._pixel(position)
        if is_right and (self._erase_stroke(pixel) or (target is None and self._refuse_proposal(position))):
            return True
        if target is None or (not is_right and (tool == "background" or not self._selection.inputs.keep_objects)):
            return False
        if is_right:
            self._editor.delete(target)
        elif tool == "add" and selected and selected != target and selected[0] == target[0]:
            self._editor.merge(selected, target)
            self.select(selected, pixel)
            self._clicked = ()  # or the next click in it would split it again
        elif tool == "new" and selected == target and self._is_second_mark(pixel):
            self._editor.split(target, [(at, np.ones((1,) * len(at), bool)) for at in (self._clicked, pixel)])
        else:
            self.select(target, pixel)
            self._selection.status.tell(f"Object {target[1]}: click again in it to split, or Shift-click one to merge.")
        return True

    def _stroke(self, tool: Tool, start: Position, event: Event, is_drag: bool) -> Iterator[None]:
        """Paint until the release. A correction that starts on a committed object reopens it."""
        brushes = self._brushes
        target = self._pixel_object(start) if is_drag and self._selection.inputs.keep_objects else None
        if tool != "new" and (target := target or (self.selected if tool == "add" else None)):
            self._editor.reopen(target)
        elif tool == "add" and is_drag and (shown := self._preview_label(start)):
            brushes.set_object(brushes.next_label() if self._preview.has_proposal_at(self._pixel(start)) else shown)
        layer, value = brushes.background() if tool == "background" else (brushes.seeds_layer(), brushes.object_value)
        value = brushes.next_label() if tool == "new" else value
        last = np.array(layer.world_to_data(start))
        with layer.block_history():
            layer.paint(last, value)
            while is_drag:
                now = np.array(layer.world_to_data(event.position))
                dabs = int(np.abs(now - last).max() / max(layer.brush_size / 4, 0.7)) + 1
                for point in np.linspace(last, now, dabs + 1)[1:]:
                    layer.paint(point, value)
                last = now
                if is_drag := event.type == "mouse_move":
                    yield
        if tool == "add":  # it may go beyond the object's bound; and Shift says that it belongs, even if it lies apart
            hints = self._selection.inputs.hints
            bounds = {label: corners for label, corners in hints.bounds.items() if label != value}
            joined = hints.joined | ({value} if "Shift" in event.modifiers else set())
            if (changed := replace(hints, bounds=bounds, joined=joined)) != hints:
                self._history.perform("a stroke", layer, self._history.choosing(hints=changed))

    def _bound(self, start: Position, event: Event) -> Iterator[None]:
        """A drag that comes back to its start is a lasso, and any other is a box."""
        seeds, inputs = self._brushes.seeds_layer(), self._selection.inputs
        grid = inputs.grid()
        path = [index_at(self._viewer, grid, start)]
        while True:
            path.append(index_at(self._viewer, grid, event.position))
            corners = _outline(np.clip(path, -0.5, np.subtract(grid.shape, 0.51)), plane_in_view(self._viewer, grid))
            if event.type != "mouse_move":
                break
            show_bounds(self._selection, corners)
            yield
        show_bounds(self._selection)
        box, mask = polygon_mask(corners, grid.shape)
        if mask.sum() < 4:
            raise ValueError("That encloses nothing; drag across an object's box, or all the way around it.")
        strokes, changes = inputs.labels(seeds, grid), []
        inside = set(distinct(np.asarray(strokes[box]) * mask).tolist()) - {inputs.background_value}
        if len(inside) == 1:
            self._brushes.set_object(label := inside.pop())
        else:
            free = (
                mask if inputs.objects is None else mask & (np.asarray(inputs.labels(inputs.objects, grid)[box]) == 0)
            )
            if not free.any():
                raise ValueError("That lies wholly on committed objects; click on one to mend it.")
            depth, label = edit.depth_in(free, grid.axes, grid.spacing(grid.spatial)), self._brushes.next_label()
            deepest = np.argwhere(depth == depth.max())
            middle = deepest[np.linalg.norm(deepest - deepest.mean(0), axis=1).argmin()]
            dab = free & (
                sum(np.ix_(*((np.arange(n) - at) ** 2 for n, at in zip(mask.shape, middle, strict=True)))) <= 2
            )
            changes.append(self._history.patching(seeds, [edit.fill(strokes, (box, dab), label)]))
        hints = replace(inputs.hints, bounds={**inputs.hints.bounds, label: corners})
        self._history.perform("a box or lasso", seeds, *changes, self._history.choosing(hints=hints))

    def _erase_stroke(self, pixel: Box) -> bool:
        inputs = self._selection.inputs
        if inputs.seeds is None:
            return False
        grid = inputs.grid()
        strokes, index = inputs.labels(inputs.seeds, grid), np.array([side.start for side in pixel])
        if not (label := np.asarray(strokes[pixel]).item()):
            return False
        blocks = pieces(strokes, grid.axes, edit.whole_frame(strokes, grid.axes, frame_at(grid.axes, pixel)))
        parts = [(box, mask) for value, box, mask in connected_parts(blocks) if value == label]
        under = next(
            part
            for part in parts
            if contains(part[0], index[None])[0] and part[1][*(index - [side.start for side in part[0]])]
        )
        changes = [self._history.patching(inputs.seeds, [edit.fill(strokes, under, 0)])]
        changes += [self._history.choosing(hints=inputs.hints.without({label}))] * (len(parts) == 1)
        self._editor.erase_stroke(*changes)
        return True

    def _refuse_proposal(self, position: Position) -> bool:
        """With a dab of background that stays within it, since a wider one would refuse its neighbours too."""
        if not self._preview.has_proposal_at(self._pixel(position)):
            return False
        layer, value = self._brushes.background()
        inputs = self._selection.inputs
        grid, shown, label = inputs.grid(), self._preview.layer.data, self._preview_label(position)
        plane, sides = plane_in_view(self._viewer, grid), enumerate(self._pixel(position))
        box = tuple(
            slice(max(s.start - 1, 0), min(s.stop + 1, grid.shape[at])) if at in plane else s for at, s in sides
        )
        dab = edit.fill(inputs.labels(layer, grid), (box, np.asarray(labels_of(shown, grid)[box]) == label), value)
        self._history.perform("removing a proposal", layer, self._history.patching(layer, [dab]))
        return True

    def _pixel(self, position: Position) -> Box:
        index = np.round(index_at(self._viewer, self._selection.inputs.grid(), position)).astype(int)
        return tuple(slice(at, at + 1) for at in index.tolist())

    def _is_second_mark(self, pixel: Box) -> bool:
        """Whether it lies apart from the last click on an object. A slow double click must not split it."""
        if not self._clicked:
            return False
        grid = self._selection.inputs.grid()
        apart = grid.steps @ [now.start - last.start for now, last in zip(pixel, self._clicked, strict=True)]
        return bool(np.linalg.norm(apart) * camera_of(self._viewer).zoom > _DRAG_SCREEN_PIXELS)

    def _is_on_image(self, position: Position) -> bool:
        return overlap(self._pixel(position), whole(self._selection.inputs.grid().shape)) is not None

    def _pixel_object(self, position: Position) -> FrameLabel | None:
        inputs = self._selection.inputs
        if inputs.objects is None or inputs.kind.is_regions or not self._is_on_image(position):
            return None
        grid, pixel = inputs.grid(), self._pixel(position)
        label = np.asarray(inputs.labels(inputs.objects, grid)[pixel]).item()
        return (frame_at(grid.axes, pixel), label) if label else None

    def _preview_label(self, position: Position) -> int:
        grid = self._selection.inputs.grid()
        pixel, labels, tracks = self._pixel(position), self._preview.labels(), self._preview.basis.tracks
        label = labels[pixel].item() if labels is not None and self._is_on_image(position) else 0
        if label and tracks:
            time = pixel[grid.axes.index("T" if "T" in grid.axes else "Z")].start
            return tracks.seed_value(time, label) or self._brushes.next_label()
        return label


def _outline(path: np.ndarray, plane: tuple[int, ...]) -> list[list[float]]:
    """The path itself if it has curved back, or else the box between its ends."""
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    if np.linalg.norm(path[-1] - path[0]) > length / 2:
        first, last = path[0], path[-1]
        path = np.array([first, first, last, last])
        path[[1, 3], plane[0]] = last[plane[0]], first[plane[0]]
    return np.round(path, 2).tolist()
