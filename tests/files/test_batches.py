"""Batches on real Dask clusters, on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from distributed import Client, WorkerPlugin
from vendor_files import write_dicom, write_ome_set

from napari_l1plus._batch import cluster
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.pairing import images_to_annotate
from napari_l1plus._batch.run_batch import plan_batch


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(2) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def batch(cell, client):
    """Six images with seeds, and the command that segments them on the cluster."""
    for folder in ("in", "seeds"):
        Path(folder).mkdir()
    for number in range(6):
        tifffile.imwrite(f"in/{number}.tif", np.roll(cell.image, number, axis=1))
        tifffile.imwrite(f"seeds/{number}_seeds.tif", cell.seeds)
    return f"batch in seeds -o out --scheduler {client.scheduler.address}"


def test_pairing(cell):
    names = "a.tif a_seeds.png b.ome.tif b.csv ._b.tif c.png d.tif d-seeds.tif d_seeds.npy day 2/a.1.TIF"
    for name in [*names.replace("day 2", "day2").split(), "day2/a.1_seeds.tif", "out/a_labels.tif", "notes.txt"]:
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).touch()
    plan = plan_batch(Path("in"), Job(None, Path("in"), Path("in/out"), mask=Path("seeds.tif")), "tif")
    pairs = {job.image.name: job.seeds.name for job in plan.jobs.values()}
    assert pairs == {"a.tif": "a_seeds.png", "b.ome.tif": "b.csv", "a.1.TIF": "a.1_seeds.tif"}
    assert plan.jobs["day2/a.1"].labels == Path("in/out/day2/a.1_labels.tif").absolute()
    assert plan.jobs["a"].mask == Path("seeds.tif").absolute()
    assert [(verdict.name, verdict.state) for verdict in plan.settled] == [("c", "failed"), ("d", "failed")]


def test_the_widget_and_the_batch_list_a_folder_alike_and_name_the_rest(cell):
    images = "a.tif b.ome.tif c.qptiff d.scn e.ndpi f_masks.tif"
    others = "a_masks.tif a_flows.tif b.ome_seg.npy c_cp_masks.png g.vsi notes.txt day/old/.l1plus-export day/old/a.tif"
    for name in f"{images} {others}".split():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).touch()
    Path("in/ct").mkdir()
    write_dicom("in/ct/0001", cell.image.astype(np.uint16))
    notes, plan = [], plan_batch(Path("in"), Job(None, None, Path("out")), "tif")
    assert list(images_to_annotate(Path("in"), notes)) == list(plan.jobs) == ["a", "b", "c", "ct", "d", "e", "f_masks"]
    assert notes == plan.left_out == [
        "Left out, as in no known image format: g.vsi.",
        "Left out, as named after another image: a_flows.tif, a_masks.tif, b.ome_seg.npy, c_cp_masks.png.",
        "Left out, as exported earlier: day/old.",
    ]  # fmt: skip


def test_json_pairs_only_if_it_holds_shapes_and_coco_serves_a_folder(cell):
    Path("in").mkdir()
    files = {"a.tif": "", "a.json": '{"shapes": []}', "b.tif": "", "b.csv": "", "b.json": '{"EchoTime": 1}'}
    for name, text in files.items():
        Path("in", name).write_text(text)
    Path("all.json").write_text('{"images": [], "annotations": []}')
    for seeds, paired in ("in", ["a.json", "b.csv"]), ("all.json", ["all.json"] * 2):
        plan = plan_batch(Path("in"), Job(None, Path(seeds), Path("out")), "tif")
        assert [job.seeds.name for job in plan.jobs.values()] == paired and not plan.left_out


def test_a_bad_file_stops_nothing_and_a_second_run_resumes(batch, l1plus, succeeds):
    whole = Path("in/3.tif").read_bytes()
    Path("in/3.tif").write_bytes(whole[:900])
    first = l1plus(batch)
    assert first.status == 1
    assert "[6/6]" in first.out
    assert "5 done, 0 skipped as finished earlier, 1 failed." in first.out
    assert "3.tif is truncated" in first.err
    assert not list(Path("out").glob("*3*"))

    Path("in/3.tif").write_bytes(whole)
    Path("out/0_labels.tif").write_text("edited since")
    Path("out/1_labels.tif").unlink()
    assert "2 done, 4 skipped" in succeeds(batch)
    assert "6 done" in succeeds(f"{batch} --overlay")
    assert "6 skipped" in succeeds(batch)
    assert Path("out/0_labels.tif").read_text() == "edited since"

    changed = l1plus(f"{batch} --method qp")
    assert (changed.status, changed.err.count("--overwrite")) == (1, 6)
    assert "6 done" in succeeds(f"{batch} --method qp --overwrite")
    assert "--overwrite" in l1plus(f"{batch} --method qp --overlay").err  # those pictures are out of date
    shutil.copy("in/0.tif", "in/5.tif")
    assert "5 skipped as finished earlier, 1 failed" in l1plus(f"{batch} --method qp").out


def test_a_worker_killed_between_two_renames(batch, client, succeeds, tmp_path):
    def arm(marker):
        rename = os.replace

        def fatal(source, target):
            if str(target).endswith("2_continuous.tif") and marker.parent.exists() and not marker.exists():
                marker.touch()
                psutil.Process().kill()
            rename(source, target)

        os.replace = fatal

    client.wait_for_workers(2)
    client.run(arm, tmp_path / "killed")
    assert "6 done" in succeeds(f"{batch} --continuous")
    assert Path("killed").exists()
    assert len(os.listdir("out")) == 18
    for number in range(6):
        succeeds(
            f"segment in/{number}.tif seeds/{number}_seeds.tif -o labels.tif --continuous continuous.tif --overwrite"
        )
        for kind in ("labels", "continuous"):
            np.testing.assert_array_equal(tifffile.imread(f"out/{number}_{kind}.tif"), tifffile.imread(f"{kind}.tif"))


def test_an_image_that_kills_every_worker_fails_alone(batch, l1plus):
    class Poison(WorkerPlugin):
        def setup(self, worker):
            from napari_l1plus._batch import run_batch as batch

            def fatal(job, earlier):
                if job.image.name == "2.tif":
                    time.sleep(1)  # Dask never replaces a worker that dies before it has reported its start
                    psutil.Process().kill()
                return {"reading": [], "warnings": []}

            batch.run_job = fatal

    for number in (3, 4, 5):
        os.remove(f"in/{number}.tif")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.local_cluster(1) as local,
        Client(local, set_as_default=False) as client,
    ):
        client.register_plugin(Poison())
        result = l1plus(f"batch in seeds -o out --scheduler {local.scheduler_address}")
    assert "2 done, 0 skipped as finished earlier, 1 failed." in result.out
    assert "2: It killed its worker" in result.err


def test_the_local_cluster_listens_on_loopback_only(client):
    client.wait_for_workers(2)
    pids = [os.getpid(), *client.run(os.getpid).values()]
    hosts = {link.laddr.ip for pid in pids for link in psutil.Process(pid).net_connections() if link.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


def test_with_no_scheduler_it_starts_its_own(batch, succeeds):
    assert "6 done" in succeeds("batch in seeds -o out --workers 1 --format ome.zarr")
    assert Path("out/5_labels.ome.zarr/0/.zarray").exists()


@pytest.mark.parametrize(("cores", "gigabytes", "workers"), [(64, 64, 4), (3, 64, 3), (64, 2.5, 2), (64, 0.5, 1)])
def test_the_default_workers_fit_the_cores_and_memory(cores, gigabytes, workers, monkeypatch):
    monkeypatch.setattr(cluster, "usable_cores", lambda: cores)
    monkeypatch.setattr(cluster, "free_memory", lambda: int(gigabytes * 2**30))
    monkeypatch.setattr(cluster, "local_cluster", sys.exit)
    with pytest.raises(SystemExit) as started, cluster.connected(None, None, 100):
        pass
    assert started.value.code == workers


def test_a_scheduler_without_the_package_is_refused(batch, refused):
    script = """
import sys, distributed
sys.modules["napari_l1plus"] = None
with distributed.LocalCluster(0, host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as local:
    print(local.scheduler_address, flush=True)
    sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as scheduler:
        address = scheduler.stdout.readline().decode().strip()
        assert "scheduler lacks the package" in refused(f"batch in seeds -o out --scheduler {address}")


def test_faults_of_the_whole_batch(batch, refused, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "No Dask scheduler" in refused(f"batch in seeds -o out --scheduler 127.0.0.1:{deaf.getsockname()[1]}")
    Path("empty").mkdir()
    assert "holds no" in refused("batch empty seeds -o out")
    assert "does not exist" in refused("batch in missing -o out")
    assert "cannot be written" in refused("batch in seeds -o image.tif")


def test_a_batch_does_every_image_of_a_file_and_each_set_of_files_once(cell, client, succeeds, l1plus):
    planes = np.stack([np.roll(cell.image, shift, axis=0) for shift in (0, 6)])
    for folder in ("in/slices", "seeds"):
        Path(folder).mkdir(parents=True)
    with chdir("in"):
        write_ome_set(planes[:, None], lambda image, z: "plate.ome.tif")
        write_ome_set(planes[:, None], lambda image, z: f"pos{image}.ome.tif")
        write_ome_set(planes[None], lambda image, z: f"stack{z}.ome.tif")
    for z, plane in enumerate(planes):
        tifffile.imwrite(f"in/slices/{z}.tif", plane)
    for name in ("plate", "pos0", "pos1"):
        tifffile.imwrite(f"seeds/{name}.tif", cell.seeds)
    tifffile.imwrite("seeds/plate_series1.tif", np.choose(cell.seeds, np.uint8([0, 1, 7])))
    for name in ("stack1", "slices"):
        np.save(f"seeds/{name}.npy", [cell.seeds] * 2)
    command = f"batch in seeds -o out --scheduler {client.scheduler.address}"
    result = l1plus(command)
    assert "6 done, 0 skipped as finished earlier, 0 failed" in result.out and not result.err
    for name, shift, value in (("plate_series0", 0, 2), ("plate_series1", 6, 7), ("pos0", 0, 2), ("pos1", 6, 2)):
        assert np.mean((tifffile.imread(f"out/{name}_labels.tif") == value) == np.roll(cell.truth, shift, 0)) > 0.97
    assert {tifffile.imread(f"out/{name}_labels.tif").shape for name in ("stack1", "slices")} == {(2, 48, 64)}
    assert "6 skipped" in succeeds(command)


def requests():
    plan = plan_batch(Path("in"), Job(None, Path("seeds"), Path("out")), "tif")
    return {name: job.request() for name, job in plan.jobs.items()}


def changed_by(path):
    """The jobs that a batch would no longer take for done, once this file has changed."""
    before = requests()
    os.utime(path, (time.time() + 60,) * 2)
    return [name for name, request in requests().items() if request != before[name]]


@pytest.mark.parametrize("changed", ["in/a1.ome.tif", "in/set.companion.ome", "seeds/a1.ome.tif"])
def test_resuming_notices_a_change_to_any_file_of_a_set(cell, changed):
    for folder, plane in (("in", cell.image), ("seeds", cell.seeds)):
        Path(folder).mkdir()
        with chdir(folder):
            write_ome_set(np.array([[plane] * 2]), lambda image, z: f"a{z}.ome.tif", companion=True)
    assert "a0" in changed_by(changed)


def test_resuming_looks_at_only_the_own_field_of_a_plate(cell):
    well = zarr.create_group("in/a.zarr", zarr_format=2, attributes={"well": {"images": [{"path": x} for x in "01"]}})
    for name in "01":
        well.create_group(name).create_array("0", data=cell.image)
    Path("seeds").mkdir()
    shutil.copy("seeds.tif", "seeds/a.tif")
    assert changed_by("in/a.zarr/1/0/0.0") == ["a_series1"]
