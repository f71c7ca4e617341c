"""Go through a folder image by image, and export what is annotated."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path, PurePosixPath

from napari.layers import Image
from psygnal import Signal

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._batch.pairing import images_to_annotate, masks_beside
from napari_l1plus._batch.region_lesson import SavedKind
from napari_l1plus._data.examples import MOST_EXAMPLES, Example
from napari_l1plus._data.kinds import Kind, judged_as, match_of, named_as, place_of
from napari_l1plus._io.annotation import Annotation, read_annotations
from napari_l1plus._io.recovery import files_with_recoveries
from napari_l1plus._io.saved_work import is_saved_work, load_work
from napari_l1plus._io.settings import MANIFEST
from napari_l1plus._io.work_folder import ImageWork, pair_work
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.document import Change
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import explained
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.annotations import gather_annotations
from napari_l1plus._viewer.layers.channels import channels_of
from napari_l1plus._viewer.layers.grid import has_huge_planes
from napari_l1plus._viewer.layers.image_files import image_layer, read_masks
from napari_l1plus._viewer.layers.inputs import KindInputs, with_carried
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.layers.request import make_request
from napari_l1plus._viewer.layers.restoring import opened_from, restore, settings_of

_TEACHERS = 4  # examples come from at most this many of the images that were saved last
_exports = count()  # none takes the place of another, which may be of another image


class Folder:
    """Each image's work is saved as NAME.l1plus, beside it unless another folder is given for that."""

    changed = Signal()

    def __init__(self, selection: Selection, runner: Runner, brushes: Brushes, saver: Saver) -> None:
        self._selection, self._runner, self._brushes, self._saver = selection, runner, brushes, saver
        self._viewer, self._status = selection.viewer, selection.status
        self.worker = Worker(selection.post, selection.status, background=True)  # so that no save waits for an export
        self.path = Path()
        self.images: dict[str, Path] = {}
        self.works: dict[str, ImageWork] = {}
        self.name = ""  # of the image that is open
        self._wanted = ""
        self._layer: Image = None
        self._forgotten: set[str] | None = None  # the images that teach no more, once the user has asked for that
        saver.saved.connect(self._on_saved)

    @property
    def counts(self) -> dict[str, int]:
        """Of each image's saved objects."""
        return {name: work.count for name, work in self.works.items()}

    def open(self, path: Path, work_folder: Path | None = None) -> None:
        """Start at an image with unsaved work, or else at the first that is not done."""
        images = images_to_annotate(path, left_out := list[str]())
        self._leave(partial(self._open, path, work_folder or path, images, " ".join(left_out)))

    def is_done(self, name: str) -> bool:
        return self.works[name].is_done

    def step(self, by: int) -> None:
        if not (names := list(self.images)):
            raise ValueError("No folder is open; choose one beside Image.")
        if not 0 <= (at := names.index(self._wanted) + by) < len(names):
            self._leave(
                partial(self._status.tell, f"This is the {'last' if by > 0 else 'first'} image, and it is saved.")
            )
        else:
            self.go(names[at])

    def go(self, name: str) -> None:
        self._wanted = name
        self._leave(self._switch)

    def save_then(self, action: Callable[[], None]) -> None:
        """Save the open image, even if it is unchanged, so that its work is the newest."""
        if self._layer is self._selection.inputs.image and self._selection.inputs.all_painted():
            self._saver.mark_unsaved()
        self._leave(action)

    def show_saved(self, name: str) -> None:
        """Something else has saved an image's work. If that image is open and unchanged, it is opened again."""

        def reopen() -> None:
            is_open = name == self.name == self._wanted and self._layer is self._selection.inputs.image
            if is_open and not self._selection.document.is_unsaved:
                self._switch(is_stale=True)

        self._read_again(name)
        self.changed.emit()
        self._runner.in_order(reopen)

    def export_image(self, target: Path) -> None:
        self._runner.in_order(partial(self._export_image, target))

    def export_folder(self, target: Path) -> None:
        self._leave(partial(self._export_folder, target))

    def teachers(self, place: int | None = None) -> list[SavedKind]:
        """The other images' saves that have the kind at this place, or the chosen one; the newest first."""
        inputs = self._selection.inputs
        works = [self.works[name] for name in self._newest_others()] if self._layer is inputs.image else []
        pairs = ((work.folder, kind) for work in works for kind in work.kinds if kind.name not in work.automatic)
        wanted, kinds = inputs.place if place is None else place, inputs.definitions
        return [(folder, kind.name) for folder, kind in pairs if match_of(kind, kinds) == wanted]

    def forgetting(self) -> Change:
        """The change after which none of the other images that have objects so far is a teacher."""
        before = after = self._forgotten
        if self._layer is self._selection.inputs.image:
            after = {*(before or ()), *self._newest_others()}

        def change(forward: bool) -> None:
            self.worker.cancel("examples")
            self._forgotten = after if forward else before

        return change

    def _newest_others(self) -> list[str]:
        saved = {}
        for name, work in self.works.items():
            is_checked = work.count and not work.is_doubtful and len(work.automatic) < len(work.kinds)
            if is_checked and name not in (self.name, *(self._forgotten or ())):
                with suppress(OSError):
                    saved[name] = (work.folder / MANIFEST).stat().st_mtime
        return sorted(saved, key=saved.__getitem__, reverse=True)

    def _read_again(self, name: str) -> None:
        """Another viewer may have saved it too."""
        self.works[name] = ImageWork.read(self.works[name].folder, self.images[name])

    def _leave(self, then: Callable[[], None], is_saved: bool = False) -> None:
        """Save first. If that fails or is declined, the image stays, unless its work is safe under another name."""

        def check() -> None:
            if is_open := bool(self.name) and self._layer in self._viewer.layers:
                self._selection.choose(image=self._layer)
            self._saver.notice_entries()
            document = self._selection.document
            folder = self.works[self.name].folder if is_open else document.folder
            is_foreign = is_open and any(
                not own_layers.role_of(each) and each not in opened_from
                for each in self._selection.inputs.all_painted()
            )
            is_at_risk = document.is_unsaved or is_foreign
            if folder and (is_at_risk or (document.folder not in (None, folder) and not is_saved)):
                self._wanted, wanted = self.name, self._wanted
                self._saver.save(folder, partial(resume, wanted), may_ask=is_at_risk)
            else:
                then()

        def resume(wanted: str) -> None:
            self._wanted = wanted
            self._leave(then, is_saved=True)  # more may have been painted meanwhile

        self._runner.in_order(check)

    def _open(self, path: Path, work_folder: Path, images: dict[str, Path], left_out: str) -> None:
        self.path, self.works, self.images, self.name = path, pair_work(images, work_folder), images, ""
        self._forgotten = None
        unsaved = files_with_recoveries(images.values())
        self._wanted = min(images, key=lambda name: (images[name] not in unsaved, self.is_done(name)))
        self._status.tell(left_out)
        self._switch(left_out)

    def _switch(self, note: str = "", is_stale: bool = False) -> None:
        name, viewer, selection = self._wanted, self._viewer, self._selection
        self.changed.emit()
        if name == self.name and self._layer is selection.inputs.image and not is_stale:
            return
        self._read_again(name)
        folder = self.works[name].folder
        work = load_work(folder, self.images[name]) if is_saved_work(folder) else None
        image = image_layer(self.images[name]) if work is None else None
        brush = selection.inputs.seeds if self._brushes.in_hand else None
        carried, chosen = self._carried(name), selection.inputs.kind.name
        if self._layer in viewer.layers:  # a layer that stayed would be taken for the next image's
            painted = selection.inputs.all_painted() if self._layer is selection.inputs.image else []
            for layer in dict.fromkeys([*own_layers.made_for(viewer, self._layer), *painted, self._layer]):
                viewer.layers.remove(layer)
        viewer.layers.extend([image] if work is None else restore(work, folder, viewer)[0])
        if image is not None:
            selection.choose(image=image, seeds=None, objects=None)
        selection.take_new_layers()
        self._take_kinds(carried, chosen)
        selection.document.folder = folder
        if work is None and folder.stem != PurePosixPath(name).name:
            self._status.tell(f"The work of that name is another image's, so this one's goes to {folder.name}.")
        elif self.name and self.works[self.name].unfinished:
            self._status.tell(f"{self.name} was saved with objects that are not yet committed.")
        self.name, self._layer = name, selection.inputs.image
        viewer.fit_to_view()
        if self._forgotten is not None:  # saved work brings the examples that it had then
            selection.set_kinds([replace(each, examples=()) for each in selection.inputs.kinds])
        selection.set_kinds(
            [
                replace(each, teachers=tuple(self.teachers(place))) if each.kind.is_regions else each
                for place, each in enumerate(selection.inputs.kinds)
            ]
        )
        others = self._newest_others()[:_TEACHERS]
        teachers = [(other, self.works[other].folder, self.images[other]) for other in others]
        kinds = selection.inputs.definitions
        self.worker.submit("examples", partial(_examples, teachers, kinds), partial(self._teach, self._layer))
        self.changed.emit()
        if (grid := selection.grid()) is None or has_huge_planes(grid):
            return
        if brush is not None:  # it stays in hand, so that the first drag is a stroke too
            self._brushes.pick("new")
            if brush.data.shape == grid.layer_shape:
                self._brushes.seeds_layer().brush_size = brush.brush_size
        if work is None and not selection.inputs.kind.is_regions and (masks := masks_beside(self.images[name])):
            data, seeds = read_masks(masks, self.images[name], grid), selection.inputs.seeds
            selection.choose(objects=own_layers.add(viewer, "objects", data, image, grid, seeds, selection.inputs.kind))
            self._status.tell(f"The objects are those of {masks.name}. Save, if they need no mending. {note}".strip())

    def _carried(self, name: str) -> list[KindInputs]:
        """The kinds of the image that is being left. When the folder is opened, those of the work saved last."""
        if self.name and self._layer is self._selection.inputs.image:
            return [each.for_other_image() for each in self._selection.inputs.kinds]
        for other in self._newest_others()[:1]:
            if other != name and self.works[other].kinds != (Kind(channels=()),):
                with suppress(ValueError):
                    return [settings_of(each).for_other_image() for each in load_work(self.works[other].folder).kinds]
        return []

    def _take_kinds(self, carried: list[KindInputs], chosen: str) -> None:
        """Having the folder's kinds is no change of an image's work."""
        selection = self._selection
        was_saved, kinds = not selection.document.is_unsaved, with_carried(selection.inputs.kinds, carried)
        channels = len(channels_of(selection.inputs))
        for place, each in enumerate(kinds):
            if max(each.kind.channels or [0]) >= channels:  # this image has fewer, so it starts from those in view
                kinds[place] = replace(each, kind=replace(each.kind, channels=None))
        selection.set_kinds(kinds, place_of(chosen, [each.kind for each in kinds]) or 0)
        if was_saved:
            selection.document.saved = selection.document.edits
            self._saver.changed.emit()

    def _teach(self, image: Image, examples: dict[str, tuple[Example, ...]]) -> None:
        if image is (inputs := self._selection.inputs).image:
            kinds = [replace(each, examples=examples.get(each.kind.name) or each.examples) for each in inputs.kinds]
            self._selection.set_kinds(kinds)

    def _on_saved(self, folder: Path) -> None:
        if self.name and folder == self.works[self.name].folder:
            self._read_again(self.name)
            self.changed.emit()

    def _export_image(self, target: Path) -> None:
        inputs, grid = self._selection.inputs, self._runner.request().grid
        if all(each.objects is None for each in inputs.kinds):
            raise ValueError("There are no objects to export; commit some first.")
        read = gather_annotations(self._viewer, inputs, self.name if self._layer is inputs.image else "")
        is_unfinished, unfinished = False, list[str]()
        for each in inputs.each_kind():
            strokes = labels_in(make_request(self._viewer, each).read_seeds(whole(grid.shape)).array)
            is_unfinished |= bool(
                (strokes - {each.background_value} and not each.is_committed) or each.preview != Solved()
            )

        def annotations() -> Iterator[Annotation]:
            yield from (found := read())
            unfinished.extend([found[0].name] * is_unfinished)

        self._export(annotations(), target, unfinished, None)

    def _export_folder(self, target: Path) -> None:
        works, images, unfinished, left_out = self.works, self.images, list[str](), dict[str, str]()
        kinds = self._selection.inputs.definitions if self._layer is self._selection.inputs.image else []

        def annotations() -> Iterator[Annotation]:
            for name, image in images.items():
                work = works[name] = ImageWork.read(works[name].folder, image)  # another viewer may have saved it
                unfinished.extend([name] * work.unfinished)
                try:
                    if work.count or work.is_doubtful or work.automatic:
                        found = read_annotations(name, work.folder, image)
                        named = judged_as(named_as([each.kind for each in found], kinds), kinds)
                        yield from (replace(each, kind=kind) for each, kind in zip(found, named, strict=True))
                except ValueError as error:
                    left_out[name] = str(error)

        self._export(annotations(), target, unfinished, left_out)

    def _export(
        self, annotations: Iterable[Annotation], target: Path, unfinished: list[str], left_out: dict[str, str] | None
    ) -> None:
        """The earlier export keeps the images that had to be `left_out`; or with None, all its others."""
        from napari_l1plus._io.export import export  # slow to import

        def reasons() -> list[str]:
            return [f"Left out {first_of(left_out)}: {left_out[min(left_out)]}"] if left_out else []

        def done(notices: list[str]) -> None:
            if unfinished:
                notices.append(f"Objects that are not yet committed were left out, in {first_of(unfinished)}.")
            self._status.tell(" ".join([f"Exported to {target.name}.", *notices, *reasons()]))
            self.changed.emit()

        def failed(error: Exception) -> None:
            self._status.fail(ValueError(" ".join([explained(error), *reasons()])))

        self._status.tell("Exporting...")
        work = partial(export, annotations, target, lambda name: left_out is None or name in left_out)
        self.worker.submit(f"export {next(_exports)}", work, done, failed)


def first_of(names: Collection[str]) -> str:
    return min(names) + f" and {len(names) - 1} more" * (len(names) > 1)


def _examples(works: list[tuple[str, Path, Path]], kinds: list[Kind]) -> dict[str, tuple[Example, ...]]:
    """By the name of each kind of objects."""
    examples: dict[str, list[Example]] = {kind.name: [] for kind in kinds if not kind.is_regions}
    for work in works:
        if any(len(each) < MOST_EXAMPLES for each in examples.values()):
            with suppress(ValueError):  # work that cannot be read says so when its image is opened
                for annotation in read_annotations(*work):
                    if (at := match_of(annotation.kind, kinds)) is not None and not kinds[at].is_regions:
                        examples[kinds[at].name][:0] = replace(annotation, kind=kinds[at]).examples()
    return {name: tuple(found[-MOST_EXAMPLES:]) for name, found in examples.items()}
