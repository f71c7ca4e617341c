"""Microscopes' files, their several images, and drawn seeds, in the viewer."""

import json

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Labels
from npe2 import PluginManager
from PIL import Image
from viewer_scenes import CENTRES, assert_finds, assert_lies_on, discs, restart

from napari_l1plus import segment_layers
from napari_l1plus._cli import main
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.reader import get_reader

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()
SHAPES = [np.array([(y - 2, x - 3), (y + 2, x + 3)]) for y, x in CENTRES] + [np.array([(58, 3), (58, 30)])]
DRAWN = {"shape_type": ["rectangle", "line", "path"], "features": {"label": ["", "", "background"]}}


def readers_for(name):
    PluginManager.instance().discover()
    return {reader.plugin_name for reader in PluginManager.instance().iter_compatible_readers([name])}


@pytest.fixture
def plate(tmp_path):
    """Two wells of two channels, the second upside down."""
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": ["DAPI", "GFP"]}}
    with tifffile.TiffWriter(path := tmp_path / "plate.ome.tif") as file:
        for name, image in (("A1", IMAGE), ("A2", IMAGE[::-1])):
            file.write(np.stack([image, image // 2]), metadata=metadata | {"Name": name})
    return path


@pytest.mark.parametrize(
    "name",
    [
        "a.nd2",
        "a.CZI",
        "a.lif",
        "a.ims",
        "a.mrc",
        "a.nii.gz",
        "a.nrrd",
        "a.dcm",
        "a.svs",
        "a.qptiff",
        "a.scn",
        "a.ndpi",
        "a_MMStack.ome.tif",
        "a_NDTiffStack.tif",
        "RoiSet.zip",
    ],
)
def test_it_claims_what_napari_cannot_open(name):
    assert "napari-l1plus" in readers_for(name) and get_reader(name)


@pytest.mark.parametrize(
    "name", ["a.tif", "a_z_stack.tif", "my_stack.ome.tif", "a.ome.tif", "a.png", "a.npy", "a.csv", "a.lsm"]
)
def test_it_leaves_other_files_to_napari(name):
    assert "napari-l1plus" not in readers_for(name) and get_reader(name) is None


def test_a_file_opens_with_its_axes_and_voxel_size(user, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["movie"] = discs((3, 64, 64))[0]
        file["movie"].attrs.update(axes="tyx", element_size_um=(0.5, 0.25))
    (layer,) = user.viewer.open(tmp_path / "a.h5", plugin="napari-l1plus")
    user.wait()
    assert (user.session.selection.inputs.axes, layer.scale.tolist()) == ("TYX", [1, 0.5, 0.25])
    assert user.widget.file.isHidden()


def test_the_widget_chooses_among_the_images_of_a_file(user, plate):
    (first,) = user.viewer.open(plate)
    user.wait()
    panel = user.widget.file
    assert "holds 2 images" in panel.about.value and "mixed up" in panel.about.value
    user.pick(panel.series, 1)
    second = user.session.selection.inputs.image
    np.testing.assert_array_equal(second.data[0], IMAGE[::-1])
    assert panel.series.current_choice == "1: A2" and "Channels: DAPI, GFP" in panel.about.value
    assert second.scale.tolist() == [1, 0.5, 0.5] and not first.visible
    user.pick(panel.series, 0)
    user.pick(panel.series, 1)
    assert user.session.selection.inputs.image is second and second.visible


def test_the_chosen_image_of_a_file_is_saved_and_reopened(user, plate, folder):
    user.viewer.open(plate)
    user.wait()
    user.pick(user.widget.file.series, 1)
    user.mouse((0, 22.5, 9))
    user.click(user.widget.finish.save)
    found = user.preview.data.copy()
    assert [(image.path, image.series) for image in load_work(folder).images] == [(plate, 1)]
    restart(user, folder)
    np.testing.assert_array_equal(user.inputs.image.data[0], IMAGE[::-1])
    np.testing.assert_array_equal(user.preview.data, found)
    assert user.widget.file.series.current_choice == "1: A2" and found[..., 45, 18].all()
    assert main(["segment", str(folder), "-o", str(folder.parent / "out.tif")]) == 0
    np.testing.assert_array_equal(tifffile.imread(folder.parent / "out.tif"), found.squeeze())


def test_written_labels_open_as_labels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", IMAGE)
    np.save("s.npy", SEEDS)
    assert main(["segment", "a.npy", "s.npy", "-o", "a.ome.zarr", "--continuous", "c.ome.zarr"]) == 0
    layers = ViewerModel().open(["a.ome.zarr", "c.ome.zarr"], plugin="napari-l1plus")
    assert [type(layer).__name__ for layer in layers] == ["Labels", "Image"]
    assert_finds(layers[0].data, TRUTH)


@pytest.mark.parametrize("name", ["a_masks.tif", "a_masks.png", "a_seg.npy"])
def test_a_binary_mask_or_a_pickle_beside_an_image_gives_its_objects(user, tmp_path, name):
    (images := tmp_path / "images").mkdir()
    tifffile.imwrite(images / "a.tif", IMAGE)
    objects = (TRUTH - 1) * (TRUTH > 0)
    if name.endswith(".npy"):
        np.save(images / name, {"masks": objects})
    else:
        Image.fromarray(objects > 0).convert("RGB" if name.endswith(".png") else "L").save(images / name)
    (images / "b.vsi").touch()
    user.session.folder.open(images)
    user.wait()
    np.testing.assert_array_equal(user.objects, objects)
    assert f"those of {name}" in user.status and "no known image format: b.vsi" in user.status


def test_a_slide_opens_with_its_pixel_size(tmp_path):
    pixels = np.stack([IMAGE] * 3, axis=-1).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.svs", pixels, description="Aperio Image Library\n|MPP = 0.25", metadata=None)
    (layer,) = ViewerModel().open(tmp_path / "a.svs", plugin="napari-l1plus")
    assert layer.rgb and layer.scale.tolist() == [0.25, 0.25]


@pytest.mark.parametrize(("axes", "shape"), [("yx", ()), ("cyx", (2,)), ("tcyx", (3, 2))])
def test_the_labels_inside_an_ome_zarr_become_its_objects(user, tmp_path, axes, shape):
    def write(path, pixels, axes):
        steps = [{"type": "scale", "scale": [1] * (len(axes) - 2) + [-0.5, 0.5]}]
        group = zarr.create_group(path, zarr_format=2)
        group.create_array("0", data=pixels)
        datasets = [{"path": "0", "coordinateTransformations": steps}]
        group.attrs["multiscales"] = [{"axes": list(axes), "datasets": datasets}]

    write(tmp_path / "a.zarr", np.tile(IMAGE, (*shape, 1, 1)), axes)
    write(tmp_path / "a.zarr/labels/nuclei", np.tile(TRUTH, (*shape[:-1], 1, 1)), axes.replace("c", ""))
    image, labels = user.viewer.open(tmp_path / "a.zarr", plugin="napari-l1plus")
    user.wait()
    assert user.inputs.objects is labels and labels.name == "nuclei objects"
    assert image.scale[-2:].tolist() == labels.scale[-2:].tolist() == [-0.5, 0.5]


@pytest.mark.parametrize("shape", [(64, 64), (2, 64, 64)])
def test_a_shapes_layer_in_a_script(shape):
    viewer, (image, truth, _) = ViewerModel(), discs(shape)
    layer = viewer.add_image(image, scale=(1, 2, 2)[-len(shape) :])
    shapes = viewer.add_shapes([2 * each for each in SHAPES], **DRAWN)
    assert_finds(segment_layers(viewer, layer, shapes, axes="TYX"[-len(shape) :]).labels, truth)


def test_a_shapes_layer_in_the_widget(user):
    user.open(IMAGE)
    user.viewer.add_shapes(SHAPES, **DRAWN)
    user.wait()
    user.click(user.widget.file.shapes)
    seeds = user.session.selection.inputs.seeds
    assert np.unique(seeds.data).tolist() == [0, 1, 2, 3] and seeds.selected_label == 4
    assert_finds(user.preview.data, TRUTH)


def test_dropped_annotations_become_seeds_on_the_image(user, tmp_path):
    image, _ = user.open(IMAGE, scale=(2, 1), translate=(5, 7))
    lines = [{"type": "LineString", "coordinates": (each[:, ::-1] + 0.5).tolist()} for each in SHAPES]
    classes = [{"classification": {"name": name}} for name in ("Tumor", "Stroma", "Ignore*")]
    features = [{"geometry": line, "properties": about} for line, about in zip(lines, classes, strict=True)]
    (tmp_path / "a.geojson").write_text(json.dumps(features))
    (seeds,) = user.viewer.open(tmp_path / "a.geojson", plugin="napari-l1plus")
    user.wait()
    assert_lies_on(seeds, image)
    assert_finds(user.preview.data, TRUTH)


def test_a_dropped_coco_file_gives_the_open_images_objects(user, tmp_path):
    tifffile.imwrite(tmp_path / "b.tif", IMAGE)
    images = [{"id": at, "file_name": name} for at, name in enumerate(["a.png", "b.png"])]
    drawn = [{"image_id": at, "segmentation": [[at, 0, 4, 0, 4, 2, at, 2]]} for at in range(2)]
    (tmp_path / "annotations.json").write_text(json.dumps({"images": images, "annotations": drawn}))
    user.viewer.open(tmp_path / "b.tif")
    (seeds,) = user.viewer.open(tmp_path / "annotations.json", plugin="napari-l1plus")
    user.wait()
    assert np.count_nonzero(seeds.data) == 6 and seeds.data[:2, 1:4].all()
    (tmp_path / "other.json").write_text("{}")
    assert get_reader(str(tmp_path / "other.json")) is None


@pytest.fixture
def scan(tmp_path):
    """A volume, its masks in another orientation, and the same masks elsewhere in the patient."""
    affine, masks = np.array([[1, 0, 0, 30], [0, 1, 0, 12], [0, 0, 2, -7], [0, 0, 0, 1.0]]), np.stack([TRUTH] * 3)
    nibabel.Nifti1Image(np.stack([IMAGE] * 3).T, affine).to_filename(tmp_path / "a.nii.gz")
    flipped = nibabel.Nifti1Image(masks.T, affine).as_reoriented(np.array([(0, -1), (1, 1), (2, 1)]))
    flipped.to_filename(tmp_path / "a_masks.nii.gz")
    nibabel.Nifti1Image(masks.T, affine + np.eye(4, k=3) * 9).to_filename(tmp_path / "b_masks.nii")
    return masks


def test_masks_beside_a_scan_are_turned_like_it(user, scan, tmp_path):
    user.session.folder.open(tmp_path)
    user.wait()
    np.testing.assert_array_equal(user.objects, scan)


@pytest.mark.parametrize("name", ["a_masks.nii.gz", "b_masks.nii"])
def test_a_layer_of_labels_is_turned_like_its_scan_or_warned_of(user, scan, tmp_path, name):
    user.viewer.open(tmp_path / "a.nii.gz", plugin="napari-l1plus")
    ((data, settings, _),) = get_reader(str(tmp_path / name))(str(tmp_path / name))
    user.viewer.add_layer(Labels(np.array(data), name="masks", scale=settings["scale"], metadata=settings["metadata"]))
    user.wait()
    np.testing.assert_array_equal(user.objects, scan)
    assert ("does not lie on the image's voxels" in user.status) == (name == "b_masks.nii")
