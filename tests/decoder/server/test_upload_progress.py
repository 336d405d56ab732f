"""What the server tells the page besides transcripts."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from lexitree.decoder.server.workers import LiveWorkers
from serving import PATIENCE, eventually, running


def test_the_list_of_models_says_what_the_server_can_do(recognizer):
    with running(recognizer, max_upload_mb=7) as server:
        listed = server.get("/v1/models").json()
    assert (listed["languages"], listed["max_upload_mb"]) == ([], 7)


def test_a_named_upload_tells_its_progress_until_it_ends(recognizer, samples, monkeypatch):
    recording, turns = io.BytesIO(), threading.Semaphore(0)
    soundfile.write(recording, np.tile(samples, 8), 16000, format="WAV")
    with running(recognizer) as server, ThreadPoolExecutor() as pool:

        def progress():
            return server.get("/v1/audio/progress/mine")

        # Each block of the upload waits here for its turn.
        monkeypatch.setattr(LiveWorkers, "give_way", lambda _: turns.acquire(timeout=PATIENCE))
        upload = pool.submit(server.upload, recording.getvalue(), progress_id="mine")
        eventually(lambda: progress().json().get("duration"))
        assert progress().json() == {"decoded": 0, "duration": pytest.approx(8 * len(samples) / 16000, abs=0.001)}
        turns.release()
        eventually(lambda: progress().json()["decoded"])
        assert progress().json()["decoded"] < progress().json()["duration"]
        turns.release(10_000)
        assert (upload.result().status_code, progress().status_code) == (200, 404)
