import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import lexitree.decoder.server
import numpy as np
import pytest
from lexitree.decoder import ConfigError
from lexitree.decoder.cli.serve import serve
from lexitree.decoder.server.options import PlainOptions
from lexitree.decoder.server.running import Server
from serving import PATIENCE, Client, closing, say, text_of
from support import SENTENCE


def test_sigterm_finishes_the_utterances_in_progress_and_nothing_said_is_logged(samples, sample):
    command = [Path(sys.executable).with_name("lexitree"), "serve", "--port", "0", "--grace-seconds", "60"]
    environment = os.environ | {"LEXITREE_TOKEN": "secret"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            server = Client(next(found[1] for line in run.stderr if (found := re.search(r"http://(\S+);", line))))
            assert server.refusal()[0] == 401
            assert server.upload(sample.read_bytes(), headers={"Authorization": "Bearer secret"}).is_success
            path = "/?token=secret"
            with server.connect(path) as mute, server.connect(path) as paused, server.connect(path) as speaking:
                for connection in (paused, speaking):
                    connection.send('{"config": {"sample_rate": 16000}}')
                assert not text_of(say(paused, samples[:-4000]) + say(speaking, samples[:24000]))
                run.send_signal(signal.SIGTERM)
                assert closing(mute) == (1001, "the server is stopping")
                assert text_of(say(speaking, np.append(samples[24000:], np.zeros(16000, np.int16)), 99_999)) == SENTENCE
                assert json.loads(paused.recv(PATIENCE))["text"].startswith("the weather will be much better")
                assert closing(paused)[0] == closing(speaking)[0] == 1001
            assert run.wait(PATIENCE) == 0
        finally:
            run.kill()
        assert run.stdout.read() == "" and re.fullmatch(r"stopping [^\n]*\n", run.stderr.read())


def test_wrong_usage_is_refused_before_listening(cli, monkeypatch):
    monkeypatch.delenv("LEXITREE_TOKEN", raising=False)
    monkeypatch.delattr(socket, "create_server")
    assert cli("serve", "--host", "0.0.0.0").failed_with("--token", "--allow-anyone", code=2)
    beyond = ("serve", "--host", "0.0.0.0", "--token", "secret", "--wyoming-port", 0)
    assert cli(*beyond).failed_with("Wyoming has no token", "--allow-anyone", code=2)
    assert cli("serve", "--wyoming-port", -1).failed_with("wyoming_port", code=2)
    assert cli("serve", "--max-streams", 0).failed_with("max_streams", code=2)
    assert cli("serve", "--token", "").failed_with("token", code=2)


def test_a_taken_port_and_a_missing_model_are_one_line(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert cli("serve", "--port", taken.getsockname()[1]).failed_with("cannot listen", "in use")
    (tmp_path / "settings.toml").write_text('am = "none.npz"\n')
    assert cli("serve", "--port", 0, "--config", tmp_path / "settings.toml").failed_with("none.npz")


def test_the_python_api_takes_the_flags_as_keywords(recognizer, monkeypatch):
    answers = []

    async def ask_once(server):
        answers.append(await asyncio.to_thread(Client(server.address).get, "/health"))

    monkeypatch.setattr(Server, "main_loop", ask_once)
    lexitree.decoder.server.serve(recognizer, port=0, max_streams=7)
    assert answers[0].json()["max_streams"] == 7
    with pytest.raises(ConfigError, match="did you mean 'max_streams'"):
        lexitree.decoder.server.serve(recognizer, port=0, max_stream=7)


def test_with_wyoming_keywords_are_wake_words_beside_the_transcriber(cli, monkeypatch):
    services = []
    monkeypatch.setattr(Server, "run_until_stopped", lambda server: services.append(server.service))
    monkeypatch.setattr("lexitree.decoder.cli.serve.collect_often", lambda: None)
    monkeypatch.setattr(sys, "setswitchinterval", lambda seconds: None)
    assert cli("serve", "--port", 0, "--wyoming-port", 0, "--keyword", "hey computer", "--sensitivity", 0.7).code == 0
    assert (services[0].spotter.keywords, services[0].recognizer.keywords) == ({"hey computer": 0.7}, {})


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.delitem(sys.modules, "lexitree.decoder.server.running")
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert cli("serve", "--port", 0).failed_with("[server]")


def test_every_flag_is_documented_with_its_default():
    manual = (Path(__file__).parents[3] / "docs/server.md").read_text()
    defaults = {name.replace("_", "-"): str(value).lower() for name, value in vars(PlainOptions()).items()}
    rows = [f"| `--{name}` | {value.removesuffix('.0')} |" for name, value in defaults.items()]
    assert [text for text in rows + [flag.opts[0] for flag in serve.params] if text not in manual] == []
