"""Downloading, through the real client, from a hub of our own on the loopback interface."""

import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import huggingface_hub
import numpy as np
import pytest
from huggingface_hub import constants
from lexitree.common.errors import LexitreeError
from lexitree.models.pretrained import load_pretrained
from tiny_models import change_json, random_network, save, sound

NAME = "hf:owner/tiny"


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        hub = self.server
        hub.requests.append(self.path)
        path = hub.folder / self.path.rsplit("/", 1)[1]
        status, code = hub.failure or ((200, "") if path.exists() else (404, "EntryNotFound"))
        content = path.read_bytes() if status == 200 else b""
        self.send_response(status)
        self.send_header("X-Error-Code", code)
        self.send_header("X-Repo-Commit", "a" * 40)
        self.send_header("ETag", hashlib.sha256(content).hexdigest())
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD()[: self.server.most_bytes])

    def log_message(self, *_):
        pass


def aim_at(monkeypatch, port):
    template = f"http://127.0.0.1:{port}/{{repo_id}}/resolve/{{revision}}/{{filename}}"
    monkeypatch.setattr(constants, "ENDPOINT", f"http://127.0.0.1:{port}")
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.folder = save(random_network(intermediate_size=2200), tmp_path / "served")
    server.requests, server.failure, server.most_bytes = [], None, None
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    aim_at(monkeypatch, server.server_port)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "downloads"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path / "cache"))
    huggingface_hub.close_session()
    yield server
    huggingface_hub.close_session()
    server.shutdown()
    server.server_close()


def failure(name=NAME):
    with pytest.raises(LexitreeError) as caught:
        load_pretrained(name)
    message = str(caught.value)
    assert message.startswith(f"{name}: ") and "\n" not in message
    return message


def test_a_model_is_downloaded_once_with_progress(hub, tmp_path, monkeypatch, shell):
    steps = []
    model = load_pretrained(NAME, progress=lambda *step: steps.append(step))
    assert ("downloading model.safetensors, MB", 2, 2) in steps
    assert all(path.endswith((".json", ".safetensors")) for path in hub.requests)
    assert np.array_equal(*(m.log_probabilities(sound(999)) for m in (model, load_pretrained(hub.folder))))

    hub.requests.clear()
    script = (
        f"import sys; from lexitree.models.pretrained import load_pretrained; print(load_pretrained('{NAME}').blank,"
        "{'huggingface_hub', 'torch', 'tqdm'} & set(sys.modules))"
    )
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert shell([sys.executable, "-c", script]).out == "8 set()\n"
    # Converting again, as after an upgrade, needs no network either.
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path / "emptied"))
    assert load_pretrained(NAME).labels == model.labels
    assert not hub.requests


@pytest.mark.parametrize(
    ("status", "code", "remedy"),
    [
        (404, "RepoNotFound", "check the name"),
        (401, "", "check the name"),
        (403, "GatedRepo", "accept its terms"),
        (503, "", "try again later"),
    ],
)
def test_the_hub_refuses(hub, status, code, remedy):
    hub.failure = status, code
    assert remedy in failure()


@pytest.mark.parametrize("name", ["hf:", "hf:tiny", "hf:a/b/c", "hf:../b", "hf:a b/c"])
def test_a_malformed_name_reaches_no_network(hub, name):
    assert "write hf:OWNER/NAME" in failure(name)
    assert not hub.requests


def test_an_unsupported_model_is_refused_before_its_weights_come(hub):
    change_json(hub.folder / "config.json", model_type="whisper")
    assert "'whisper' is not supported" in failure()
    assert all(path.endswith("config.json") for path in hub.requests)


def test_pickled_weights_are_not_fetched(hub):
    (hub.folder / "model.safetensors").rename(hub.folder / "pytorch_model.bin")
    assert "pickled weights are never read" in failure()
    assert not any(path.endswith(".bin") for path in hub.requests)


def test_a_cut_download_says_so_and_the_next_run_works(hub, monkeypatch, capfd):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    hub.most_bytes = 50000
    capfd.readouterr()
    assert "cut short" in failure()
    assert capfd.readouterr() == ("", "")
    hub.most_bytes = None
    assert load_pretrained(NAME).blank == 8


def test_no_network(hub, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        aim_at(monkeypatch, deaf.getsockname()[1])
        assert "cannot reach the hub" in failure()
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
        assert "HF_HUB_OFFLINE is set" in failure()


def test_nowhere_to_store_the_download(hub, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(hub.folder / "config.json" / "downloads"))
    assert "set HF_HOME" in failure()


def test_only_the_hub_needs_the_extra(hub, monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    assert "pip install 'lexitree[pretrained]'" in failure()
    assert load_pretrained(hub.folder).blank == 8
