"""Images that say where they lie keep that place, from their seeds to their labels."""

import csv
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from vendor_files import noise, write_dicom

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs
from napari_l1plus._io.images import list_series, read_image
from napari_l1plus._io.label_files import write_array
from napari_l1plus._io.raster import Axis

pytestmark = [pytest.mark.usefixtures("cell"), pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")]

AFFINE = np.array([[0, -0.6, 1.6, 30], [-0.5, 0, 0, 12], [0, 0.8, 1.2, -7], [0, 0, 0, 1]])  # oblique, and turned
SEEDS = np.arange(3 * 4 * 5, dtype=np.uint8).reshape(3, 4, 5) % 7
AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [0.5, 0.25]}


def nifti(pixels, affine=AFFINE):
    return nibabel.Nifti1Image(pixels.T, affine)


def opened(seeds, **more):
    return open_inputs(Job(Path("a.nii"), Path(seeds), Path("unused.tif"), **more))


@pytest.mark.parametrize("turn", [[(0, 1), (1, 1), (2, -1)], [(1, -1), (2, 1), (0, -1)], [(2, 1), (1, 1), (0, 1)]])
@pytest.mark.parametrize("seeds", [SEEDS, SEEDS[:1], np.stack([SEEDS, SEEDS[::-1]])])
def test_seeds_and_masks_are_turned_like_their_image(turn, seeds):
    nifti(noise(seeds.shape)).to_filename("a.nii")
    nifti(seeds).as_reoriented(np.array(turn)).to_filename("s.nii")
    inputs = opened("s.nii", mask=Path("s.nii"))
    for found in inputs.seeds, inputs.layers["mask"]:
        np.testing.assert_array_equal(found, seeds.squeeze())


def test_seeds_from_slicer_are_turned_too():
    nifti(noise(SEEDS.shape)).to_filename("a.nii")
    turned = nibabel.as_closest_canonical(nifti(SEEDS))
    lps = np.diag([-1, -1, 1]) @ turned.affine[:3]
    header = {"space": "left-posterior-superior", "space directions": lps[:, :3].T, "space origin": lps[:, 3]}
    nrrd.write("s.nrrd", np.asarray(turned.dataobj), header)
    np.testing.assert_array_equal(opened("s.nrrd").seeds, SEEDS)


def test_seeds_that_lie_elsewhere_are_refused_unless_they_give_no_position(refused):
    nifti(noise(SEEDS.shape)).to_filename("a.nii")
    nifti(SEEDS, AFFINE + np.outer([2, 0, 0, 0], [0, 0, 0, 1])).to_filename("s.nii")
    assert "does not lie on the image's voxels" in refused("segment a.nii s.nii -o out.tif")
    nifti(SEEDS, np.eye(4)).to_filename("s.nii")
    np.testing.assert_array_equal((inputs := opened("s.nii")).seeds, SEEDS)
    assert "taken as it is stored" in inputs.notes[0]


@pytest.mark.parametrize(("flag", "stretch"), [("", 1), ("--spacing 4 1 0.5", 2)])
def test_labels_get_the_images_affine(cell, succeeds, flag, stretch):
    nifti(np.stack([cell.image] * 3)).to_filename("a.nii")
    np.save("s.npy", np.stack([cell.seeds] * 3))
    succeeds(f"segment a.nii s.npy -o out.nii.gz --continuous c.nii {flag}")
    for name in "out.nii.gz", "c.nii":
        written = nibabel.load(name)
        for affine in written.get_sform(), written.get_qform():
            np.testing.assert_allclose(affine, AFFINE * [1, 1, stretch, 1], atol=1e-5)
        assert (np.asarray(written.dataobj).T[:, cell.seeds == 2] > 0.5).all()


def test_a_microscopes_movie_as_nifti():
    write_array(Path("a.nii"), SEEDS, [Axis("T", 2, "min"), Axis("Y", 0.5, "µm"), Axis("X", 250, "nm")], SEEDS.dtype)
    written = nibabel.load("a.nii")
    np.testing.assert_array_equal(written.dataobj, SEEDS.T[:, :, None])
    assert written.header.get_xyzt_units() == ("micron", "sec")
    assert np.delete(written.header.get_zooms(), 2) == pytest.approx([0.25, 0.5, 120])


def test_a_negative_scale_keeps_its_sign(cell, succeeds):
    group = zarr.create_group("a.zarr", zarr_format=2)
    group.create_array("0", data=cell.image)
    steps = [{"type": "scale", "scale": [-0.5, 0.5]}, {"type": "translation", "translation": [64, 0]}]
    dataset = {"path": "0", "coordinateTransformations": steps}
    group.attrs["multiscales"] = [{"axes": [{"name": x, "unit": "micrometer"} for x in "yx"], "datasets": [dataset]}]
    tifffile.imwrite("example.tif", cell.truth)
    succeeds("segment a.zarr --like example.tif -o out.zarr --table t.csv")
    row = next(csv.DictReader(Path("t.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row[name]) for name in ("centroid_y", "size", "area")] == [53, *[cell.truth.sum() / 4] * 2]
    assert zarr.open_group("out.zarr").attrs["multiscales"][0]["datasets"] == [dataset]


def write_series(pixels, depths, series="1.2.3", **tags):
    """Under names with no suffix, whose order is not that of the slices."""
    Path("ct").mkdir(exist_ok=True)
    for at, (plane, depth) in enumerate(zip(pixels, depths, strict=True)):
        place = {"ImagePositionPatient": [10, 20, depth], "InstanceNumber": at, **AXIAL}
        write_dicom(f"ct/{series[-1]}{7 * at % 10}", plane, series, **place | tags)


def test_a_dicom_series_to_nifti(cell, succeeds):
    pixels = np.stack([cell.image + np.uint16(z) for z in range(4)])
    write_series(pixels, [9, 7, 5, 3], RescaleSlope=2, RescaleIntercept=-1024)
    write_series(noise((1, 8, 8)), [0], "1.2.4", SeriesDescription="scout")
    Path("ct/notes.txt").write_text("not a slice")
    assert [series.name for series in list_series(Path("ct"))] == ["", "scout"]
    for path in "ct", "ct/37":
        image = read_image(path)
        np.testing.assert_array_equal(image.data, 2.0 * pixels[::-1] - 1024)
        assert (image.axes, image.scale, image.units) == ("ZYX", (2, 0.5, 0.25), ("mm",) * 3)
    np.save("s.npy", np.stack([cell.seeds] * 4))
    succeeds("segment ct s.npy -o out.nii.gz")
    assert nibabel.load("out.nii.gz").affine[:3].tolist() == [[-0.25, 0, 0, -10], [0, -0.5, 0, -20], [0, 0, 2, 3]]


def test_dicom_slices_that_repeat_or_are_missing(refused):
    write_series(pixels := noise((6, 8, 8)), [0, 1, 2] * 2)
    np.testing.assert_array_equal((image := read_image("ct")).data, pixels.reshape(2, 3, 8, 8))
    assert image.axes == "TZYX"
    write_series(pixels, [0, 1, 2, 0, 1, 3])
    assert "more slices at some positions" in refused("segment ct seeds.tif -o out.tif")
    write_series(pixels, [0, 1, 2, 4, 5, 6])
    assert "unevenly spaced" in (image := read_image("ct")).notes[0] and image.affine is None
    Path("ct/37").write_bytes(Path("ct/37").read_bytes()[:400])
    assert "37 is truncated" in refused("segment ct seeds.tif -o out.tif")


def test_dicom_that_is_deflated_has_a_palette_and_begins_like_a_tiff():
    file, indices = pydicom.Dataset(), noise((8, 8), np.uint8)
    file.SOPClassUID, file.preamble = pydicom.uid.UltrasoundImageStorage, b"II*\0".ljust(128, b"\0")
    file.set_pixel_data(indices, "PALETTE COLOR", 8)
    for factor, colour in enumerate(["Red", "Green", "Blue"]):
        file.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        file.add_new(f"{colour}PaletteColorLookupTableData", "OW", (factor * np.arange(256, dtype="<u2")).tobytes())
    file.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    file.save_as("a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(read_image("a.dcm").data, indices[..., None] * np.arange(3))


def test_dicom_files_of_several_frames():
    def group(**sequences):
        made = pydicom.Dataset()
        for name, tags in sequences.items():
            setattr(made, name, [pydicom.Dataset()])
            made[name][0].update(tags)
        return made

    shared = [group(PlaneOrientationSequence=AXIAL, PixelMeasuresSequence=AXIAL)]
    own = [group(PlanePositionSequence={"ImagePositionPatient": [0, 0, z]}) for z in (6, 3, 0)]
    pixels = noise((3, 8, 8))
    write_dicom("a.dcm", pixels, SharedFunctionalGroupsSequence=shared, PerFrameFunctionalGroupsSequence=own)
    np.testing.assert_array_equal((image := read_image("a.dcm")).data, pixels[::-1])
    assert (image.axes, image.scale) == ("ZYX", (3, 0.5, 0.25))
    write_dicom("b.dcm", pixels, FrameTime=40)
    assert (read_image("b.dcm").axes, read_image("b.dcm").scale) == ("TYX", (0.04, 1, 1))
