"""The hub's real client, against a small server that stands for the hub."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from napari_l1plus._model.sources.sam2_files import NotDownloaded, model_folder, without_downloads
from napari_l1plus._progress import Cancelled, watching

pytest.importorskip("transformers")
constants = pytest.importorskip("huggingface_hub.constants")

FILES = {"config.json": b"{}", "model.safetensors": bytes(25_000_000)}


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        content = FILES.get(self.path.removeprefix("/lab/sam/resolve/").partition("/")[2])
        self.send_response(404 if content is None else 200)
        self.send_header("Content-Length", str(len(content or b"")))
        self.send_header("ETag", hashlib.sha256(content or b"").hexdigest())
        self.send_header("X-Repo-Commit", "0" * 40)
        self.end_headers()
        return content or b""

    def do_GET(self):
        content = self.do_HEAD()
        self.wfile.write(content[:15_000_000])
        if len(content) > 15_000_000:
            self.server.go_on.wait()
            self.wfile.write(content[15_000_000:])

    def log_request(self, *_):
        self.server.asked.append(self.command)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.asked, server.go_on = [], threading.Event()
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(
            constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}"
        )
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.go_on.set()
        for thread in threading.enumerate():
            if thread.name == "l1plus-download":
                thread.join()
        server.shutdown()


def test_a_model_is_downloaded_once_with_progress(hub, capsys):
    fractions = []
    with watching(lambda _, fraction: fraction > 0.1 and (fractions.append(fraction), hub.go_on.set())):
        folder = model_folder("lab/sam")
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == FILES
    assert 0.1 < fractions[0] <= 0.6 and "lab/sam (25 MB)" in capsys.readouterr().err
    hub.asked.clear()
    with without_downloads():
        assert model_folder("lab/sam") == folder and not hub.asked


def test_only_the_size_is_fetched_before_the_user_agrees(hub):
    with without_downloads(), pytest.raises(NotDownloaded, match="25 MB"):
        model_folder("lab/sam")
    assert hub.asked == ["HEAD"]


def test_a_cancelled_download_leaves_no_model(hub):
    def cancel(_stage, fraction):
        if fraction > 0.1:
            raise Cancelled

    with watching(cancel), pytest.raises(Cancelled):
        model_folder("lab/sam")
    with without_downloads(), pytest.raises(NotDownloaded):
        model_folder("lab/sam")


def test_offline_with_no_copy_says_what_to_do(hub, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(RuntimeError, match="go online once, or set sam_model to a folder") as caught:
        model_folder("lab/sam")
    assert "\n" not in str(caught.value) and not hub.asked


@pytest.mark.parametrize("name", ["lab/other", "sam", "no/such/folder", "a b/c"])
def test_a_wrong_name_is_named(hub, name):
    with pytest.raises(ValueError, match=f"{name}.* folder"):
        model_folder(name)
