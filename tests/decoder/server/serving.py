"""A real server on a free port of loopback, and plain clients for it."""

import io
import json
import socket
import threading
import time
from contextlib import contextmanager

import httpx
import openai
import pytest
import soundfile
from lexitree.decoder.server.options import ServerOptions
from lexitree.decoder.server.running import Server, listen
from lexitree.decoder.server.service import Service
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

EOF, RESET = '{"eof" : 1}', '{"reset" : 1}'
PATIENCE = 60


class Client:
    def __init__(self, address):
        self.address, self.url = address, f"http://{address}"

    def request(self, method, path, **options):
        return httpx.request(method, self.url + path, trust_env=False, timeout=PATIENCE, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def upload(self, content, name="speech.wav", headers=None, **fields):
        files = {"file": (name, content)}
        return self.request("POST", "/v1/audio/transcriptions", files=files, data=fields, headers=headers)

    def openai(self, key="any"):
        direct = openai.DefaultHttpxClient(trust_env=False)
        return openai.OpenAI(base_url=f"{self.url}/v1", api_key=key, max_retries=0, http_client=direct)

    def socket(self, address=None):
        host, port = (address or self.address).split(":")
        return socket.create_connection((host, int(port)), PATIENCE)

    def connect(self, path="/", **options):
        return connect(f"ws://{self.address}{path}", proxy=None, max_queue=None, **options)

    @contextmanager
    def stream(self, **config):
        with self.connect() as connection:
            connection.send(json.dumps({"config": {"sample_rate": 16000} | config}))
            yield connection

    def refusal(self, path="/", **options):
        """The status and the error with which a handshake is refused."""
        with pytest.raises(InvalidStatus) as refused, self.connect(path, **options):
            pass
        return refused.value.response.status_code, json.loads(refused.value.response.body)["error"]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics").text)
        [value] = [s.value for f in families for s in f.samples if (s.name, s.labels) == (f"lexitree_{name}", labels)]
        return value


@contextmanager
def running(recognizer, spotter=None, **options):
    settings = ServerOptions(**{"port": 0, "jobs": 2} | options)
    with listen(settings) as listeners:
        server = Server(Service(recognizer, settings, None, spotter), listeners)
        thread = threading.Thread(target=server.run_until_stopped, daemon=True)
        thread.start()
        client = Client(server.address)

        def stop():
            server.should_exit = True
            thread.join(PATIENCE)
            assert not thread.is_alive()

        client.server, client.stop = server, stop
        try:
            yield client
        finally:
            stop()


def encoded(samples, kind="WAV", rate=16000, subtype=None):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=kind)
    return file.getvalue()


def ask(connection, message):
    connection.send(message)
    return json.loads(connection.recv(PATIENCE))


def say(connection, samples, size=3200):
    return [ask(connection, samples[start : start + size].tobytes()) for start in range(0, len(samples), size)]


def text_of(replies):
    return " ".join(reply["text"] for reply in replies if reply.get("text"))


def closing(connection):
    """The code and the reason of the close, which must be all that is left."""
    with pytest.raises(ConnectionClosed) as closed:
        connection.recv(PATIENCE)
    return closed.value.rcvd.code, closed.value.rcvd.reason


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
