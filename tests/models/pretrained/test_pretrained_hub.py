"""Downloading, through the real client, from a hub of our own on the loopback interface."""

import hashlib
import json
import shutil
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import huggingface_hub
import numpy as np
import pytest
from huggingface_hub import constants
from lexitree.common.errors import LexitreeError
from lexitree.models.pretrained import load_pretrained, sources
from lexitree.models.pretrained.hub import _reporter
from tiny_models import LABELS, change_json, random_network, save, sound, write_json

NAME = "hf:owner/tiny"
FIRST, SECOND = "a" * 40, "b" * 40


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        hub = self.server
        hub.requests.append(self.path)
        revision, name = map(unquote, self.path.split("?")[0].split("/")[-2:])
        commit = hub.refs.get(revision, revision)
        files = {path.name: path for path in hub.commits.get(commit, hub.folder).iterdir()}
        status, code = (200, "") if name in files else (404, "EntryNotFound")
        content = files[name].read_bytes() if name in files else b""
        if self.path.startswith("/api/"):
            answer = hub.answers.get(name)
            status, code, content = 200 if answer else 404, "", json.dumps(answer or {}).encode()
        elif commit not in hub.commits:
            status, code, content = 404, "RevisionNotFound", b""
        if hub.failure:
            (status, code), content = hub.failure, b""
        self.send_response(status)
        self.send_header("X-Error-Code", code)
        self.send_header("X-Repo-Commit", commit)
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
    server.refs, server.commits, server.answers = {"main": FIRST}, {FIRST: server.folder}, {}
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


@pytest.mark.parametrize("name", ["hf:", "hf:tiny", "hf:a/b/c", "hf:../b", "hf:a b/c", "hf:a/b@", "hf:a/b@../c"])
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


def second_commit(hub, tmp_path, ref):
    hub.refs[ref], hub.commits[SECOND] = SECOND, save(random_network(), tmp_path / "second")
    return load_pretrained(hub.commits[SECOND]).model_bytes


def go_offline(monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    # As after an upgrade, which outdates what was converted.
    monkeypatch.setattr(sources.Source, "fetch", lambda source: None)


def test_a_revision_is_a_model_of_its_own(hub, tmp_path):
    size = second_commit(hub, tmp_path, "refs/pr/3")
    assert load_pretrained(NAME).model_bytes != size
    assert {load_pretrained(f"{NAME}@{revision}").model_bytes for revision in ("refs/pr/3", SECOND)} == {size}
    assert "no such revision" in failure(f"{NAME}@v9")


def test_weights_that_came_later_are_found(hub, tmp_path):
    (hub.folder / "model.safetensors").unlink()
    assert "has no model.safetensors" in failure()
    assert second_commit(hub, tmp_path, "main") == load_pretrained(NAME).model_bytes


def test_only_the_hubs_own_conversion_of_these_weights_is_taken(hub, tmp_path, monkeypatch):
    hub.refs["refs/pr/3"], hub.commits[SECOND] = SECOND, shutil.copytree(hub.folder, tmp_path / "converted")
    (hub.folder / "model.safetensors").unlink()
    when = {"createdAt": "2024-01-01T00:00:00.000Z", "date": "2024-01-01T00:00:00.000Z"}

    def offer(author, parent):
        pull = {"title": "Adding `safetensors` variant of this model", "num": 3, "status": "open", **when}
        pull |= {"author": {"name": author}, "repo": {"name": "owner/tiny", "type": "model"}, "isPullRequest": True}
        hub.answers["discussions"] = {"count": 1, "start": 0, "discussions": [pull]}
        history = [{"id": commit, "authors": [], "title": "", "message": "", **when} for commit in (SECOND, parent)]
        hub.answers["refs/pr/3"] = history

    for author, parent in (("stranger", FIRST), ("SFconvertbot", "c" * 40)):
        offer(author, parent)
        assert "has no model.safetensors" in failure()
    offer("SFconvertbot", FIRST)
    size = load_pretrained(NAME).model_bytes
    go_offline(monkeypatch)
    assert load_pretrained(NAME).model_bytes == size == load_pretrained(hub.commits[SECOND]).model_bytes


def test_a_cached_model_needs_no_optional_file_offline(hub, monkeypatch):
    for name in ("config.json", "vocab.json", "model.safetensors"):
        huggingface_hub.hf_hub_download("owner/tiny", name)
    go_offline(monkeypatch)
    assert load_pretrained(NAME).blank == 8


def test_only_a_network_fault_is_blamed_on_the_network(hub, monkeypatch):
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda: None)
    assert "huggingface_hub" in failure() and "connection" not in failure()
    monkeypatch.setattr(constants, "ENDPOINT", "my mirror")
    assert "HF_ENDPOINT is 'my mirror'" in failure()


def test_two_bars_give_one_rising_count():
    steps = []
    bar = _reporter("", lambda stage, done, total: steps.append((done, total)))
    written, received = bar(total=9e6), bar(total=9e6)
    for each, count in ((received, 3e6), (written, 1e6), (received, 7e6), (written, 8e6)):
        each.update(count)
    assert steps == [(3, 9), (3, 9), (9, 9), (9, 9)]


@pytest.mark.parametrize(("name", "push"), [("<s>", 20), ("<blank>", 0)])
def test_the_blank_is_not_always_the_padding(tmp_path, name, push):
    network = random_network()
    network.lm_head.bias[0] += push
    folder = save(network, tmp_path / "model")
    write_json(folder / "vocab.json", {label: index for index, label in enumerate([name, *LABELS[1:]])})
    assert load_pretrained(folder).blank == 0
