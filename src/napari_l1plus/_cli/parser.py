"""The commands and their flags. Options of the segmentation come from the one record of them."""

from __future__ import annotations

import argparse
from contextlib import suppress
from dataclasses import fields
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from napari_l1plus._batch.job import Job
from napari_l1plus._data.options import Options
from napari_l1plus._io.images import FORMATS
from napari_l1plus._io.settings import from_text, read_settings

_CTC = "With --track, also write the tracks in the Cell Tracking Challenge's layout."
_GEFF = "With --track, also write the tracks as GEFF."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # or each new flag could break a script

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"l1plus: error: {message}; see `{self.prog} --help`.\n")


class _Link(argparse.Action):
    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: object, option_string: object = None
    ) -> None:
        namespace.link = namespace.track = True


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="l1plus", description="Segment images and volumes from painted seeds.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('napari-l1plus')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    demo = command("demo", "Open napari on a sample. With no display, segment the sample and write a picture.")
    demo.add_argument("-o", "--output", type=_path, help="Write the picture here, and open no window.")
    _add_overwrite(demo)

    annotate = command("annotate", "Open napari on a folder of images, to annotate them one after another.")
    annotate.add_argument("folder", type=_path, help="A folder of images, subfolders included.")
    annotate.add_argument("-o", "--output", type=_path, help="Save the work here. Default: beside each image.")

    one = command("segment", "Segment one image.")
    one.add_argument("image", type=_path, help=f"{FORMATS}; a folder of slices; or saved work by itself.")
    one.add_argument(
        "seeds",
        type=_path,
        nargs="?",
        help="A label image, a painted picture, a table, ImageJ ROIs, GeoJSON, COCO, labelme or saved work.",
    )
    one.add_argument(
        "-o", "--output", type=_path, required=True, help="The labels: .tif, .ome.tif, .ome.zarr or .nii.gz."
    )
    one.add_argument("--continuous", type=_path, metavar="FILE", help="Also write the continuous labels.")
    one.add_argument("--overlay", type=_path, metavar="PNG", help="Also write a picture of the result.")
    one.add_argument("--report", type=_path, metavar="JSON", help="Also write what was read and solved.")
    one.add_argument(
        "--table",
        type=_path,
        metavar="CSV",
        help="With --like or --regions, also write a row for each object or class.",
    )
    one.add_argument("--ctc", type=_path, metavar="FOLDER", help=_CTC)
    one.add_argument("--geff", type=_path, metavar="NAME.geff", help=_GEFF)
    _add_cluster(one, "For a large image with --like: local processes.")
    _add_shared(one, "FILE")

    many = command("batch", "Segment a folder of images on Dask. Run it again to resume.")
    many.add_argument("images", type=_path, help="A folder of images, subfolders included.")
    many.add_argument(
        "seeds",
        type=_path,
        nargs="?",
        help="A folder with seeds called NAME or NAME_seeds, which may be the same; or a COCO file.",
    )
    many.add_argument("-o", "--output", type=_path, required=True, help="The folder for the labels and reports.")
    many.add_argument("--format", choices=("tif", "ome.tif", "ome.zarr", "nii.gz"), default="tif", help="Default: tif.")
    many.add_argument("--continuous", action="store_true", help="Also write the continuous labels.")
    many.add_argument("--overlay", action="store_true", help="Also write a picture of each result.")
    many.add_argument("--ctc", action="store_true", help=_CTC)
    many.add_argument("--geff", action="store_true", help=_GEFF)
    many.set_defaults(refuse=many.error)
    _add_cluster(many, "Local processes.")
    _add_shared(many, "FILE_OR_FOLDER")
    return parser


def job_from(arguments: argparse.Namespace, **paths: Any) -> Job:
    """A job with the flags that `segment` and `batch` share. Flags override the settings file."""
    options = read_settings(arguments.settings) if arguments.settings else {}
    options |= {option.name: getattr(arguments, option.name) for option in fields(Options) if option.name in arguments}
    Options().changed(**options)
    if arguments.link and (arguments.entering or arguments.like):
        raise ValueError("--link only renumbers the masks that are given; leave out --entering and --like.")
    if arguments.regions and (arguments.track or arguments.separate or arguments.boundary_map):
        raise ValueError("--regions has no objects to track, separate or bound; leave out the other flag.")
    if arguments.entering and not arguments.track:
        raise ValueError("--entering adds objects to tracks; give --track too.")
    if (arguments.ctc or arguments.geff) and not arguments.track:
        raise ValueError("--ctc and --geff write tracks; give --track too.")
    for name in ("seeds", "boundary_map", "track") if arguments.like else ():
        if getattr(arguments, name):
            given = name if name == "seeds" else f"--{name.replace('_', '-')}"
            raise ValueError(
                f"--like finds objects by its examples alone, and takes no {given}; give one or the other."
            )
    return Job(
        labels=arguments.output,
        mask=arguments.mask,
        boundary_map=arguments.boundary_map,
        axes=arguments.axes,
        spacing=arguments.spacing and tuple(arguments.spacing),
        background_colour=arguments.background_colour,
        series=arguments.series,
        seed_units=arguments.seed_units,
        separate=arguments.separate,
        kind=arguments.kind,
        regions=arguments.regions,
        entering=arguments.entering,
        link=arguments.link,
        as_examples=arguments.link,
        options=options,
        overwrite=arguments.overwrite,
        like=tuple(path.absolute() for path in arguments.like or ()),
        **paths,
    )


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="Replace outputs that exist.")


def _add_cluster(parser: argparse.ArgumentParser, workers: str) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="N", help=f"{workers} Default: one a core, up to 4.")
    add("--scheduler", metavar="ADDRESS", help="Use this Dask cluster; its workers must see the files.")


def _add_shared(parser: argparse.ArgumentParser, companion: str) -> None:
    parser.add_argument(
        "--like",
        type=_path,
        nargs="+",
        action="extend",
        metavar="EXAMPLES",
        help="In place of seeds, find all objects like those of saved work, or of an image and its label image.",
    )
    parser.add_argument(
        "--regions",
        action="store_true",
        help="Each seed value is a class, such as vessel, and gets all that is like its strokes.",
    )
    _add_overwrite(parser)
    add = parser.add_argument_group("reading").add_argument
    add("--axes", help="One letter an axis of the image, from T, C, Z, Y and X. Default: as the file says.")
    add("--spacing", type=_step, nargs="+", metavar="SIZE", help="Voxel size, [Z] Y X. Default: as the file says.")
    add(
        "--background-colour", metavar="COLOUR", help="Of painted seeds: a name or RRGGBB. Default: blue, black or red."
    )
    add("--series", metavar="N", help="Of a file with several images, the number (from 0) or name of the one to read.")
    add("--seed-units", choices=("pixel", "image"), help="Of X and Y in a table from Fiji. Default: as they seem.")
    add("--separate", action="store_true", help="Make each separate marker an object, even if they share a value.")
    add("--kind", metavar="NAME", help="Of saved work with several kinds, the one to take.")
    add("--mask", type=_path, metavar=companion, help="An image that is 0 on the pixels to leave out.")
    add("--boundary-map", type=_path, metavar=companion, help="An image that is high on the walls between objects.")

    add = parser.add_argument_group("movies").add_argument
    add("--track", action="store_true", help="Follow the objects through frames or slices, and write NAME_tracks.csv.")
    add(
        "--link",
        action=_Link,
        nargs=0,
        default=False,
        help="As --track, but the seeds are finished masks on every frame, which are only linked and renumbered.",
    )
    add("--entering", action="store_true", help="With --track, also find and follow the objects that have no seeds.")

    add = parser.add_argument_group("options").add_argument
    add("--settings", type=_path, metavar="FILE", help="Take the options from JSON, a report or saved work.")
    for option in fields(Options):
        rule = option.metadata
        details: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if rule["kind"] is not bool:
            shown = "{" + ",".join(rule["choices"]) + "}" if "choices" in rule else None
            details = {
                "type": partial(from_text, option.name),
                "metavar": shown or {str: "NAME"}.get(rule["kind"], "N"),
            }
        default = "" if option.default is None or rule["kind"] is bool else f" Default: {option.default}."
        unset = " Or 'none'." if rule["optional"] and option.default is not None else ""
        text = (rule["help"] + unset + default).replace("%", "%%")
        add("--" + option.name.replace("_", "-"), default=argparse.SUPPRESS, help=text, **details)


def _path(text: str) -> Path:
    if "://" in text:
        raise argparse.ArgumentTypeError(f"{text} is a web address; download it first")
    return Path(text)


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 1024:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to 1024")
    return int(text)


def _step(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no voxel size; give positive numbers, such as 2 0.5 0.5")
