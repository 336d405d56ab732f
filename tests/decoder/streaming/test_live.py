import json
import os
import pty
import queue
import select
import signal
import subprocess
import tempfile
import time
import types

import numpy as np
import pytest
from lexitree.frontend.audio import microphone
from support import DECODE, SENTENCE


def test_a_pipe_is_decoded_as_it_arrives_and_ctrl_c_finishes_the_utterance(samples):
    command = [DECODE, "-", "--rate", "16000", "--format", "json", "-O", "endpointing.pause_seconds=4"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        # The second write returns only when all but a pipe's buffer has been read: 2 s of a pause too short to end it.
        for piece in (np.pad(samples, (0, 88_000)), np.pad(samples, (0, 48_000))):
            process.stdin.write(piece.tobytes())
            process.stdin.flush()
        assert json.loads(process.stdout.readline())["text"] == SENTENCE
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.readline())["text"] == SENTENCE
        assert process.wait(60) == 0


@pytest.fixture
def sound_server(program, portaudio):
    """A private PulseAudio whose microphone hears what is played to the sink `mic`."""
    program("paplay")
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "XDG_RUNTIME_DIR": folder,
            "XDG_CONFIG_HOME": folder,
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
        }
        modules = ["-L", "module-native-protocol-unix", "-L", "module-null-sink sink_name=mic"]
        command = [program("pulseaudio"), "-n", "--exit-idle-time=-1", *modules]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as server:
            try:
                for _ in range(200):
                    if not subprocess.run(
                        ["pactl", "set-default-source", "mic.monitor"], env=environment, capture_output=True
                    ).returncode:
                        break
                    time.sleep(0.1)
                yield environment
            finally:
                server.terminate()


def test_the_microphone_through_portaudio(sound_server, sample, shell, tmp_path):
    assert "pulse" in shell([DECODE, "--list-devices"], env=sound_server).out
    assert shell([DECODE, "--mic", "--device", "no such thing"], env=sound_server).failed_with("--list-devices")
    output, (screen, terminal), shown = tmp_path / "out.txt", pty.openpty(), ""

    def watch_until(condition):
        nonlocal shown
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, shown
            if select.select([screen], [], [], 0.05)[0]:
                shown += os.read(screen, 4096).decode()

    with subprocess.Popen(
        [DECODE, "--mic", "--device", "pulse", "-o", output], env=sound_server, stderr=terminal
    ) as process:
        try:
            watch_until(lambda: "listening" in shown and "[  " in shown)
            with subprocess.Popen(["paplay", "-d", "mic", sample], env=sound_server):
                watch_until(output.exists)
            assert output.read_text() == SENTENCE + "\n"
            assert "\r\x1b[K[####" in shown and "]  the weather will" in shown
            process.send_signal(signal.SIGINT)
            watch_until(lambda: "RTF" in shown)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_missing_portaudio_gives_the_remedy(shell, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    assert shell([DECODE, "--mic"], env=os.environ | {"PYTHONPATH": str(tmp_path)}).failed_with("libportaudio2")


def test_dropped_audio_is_reported_and_keeps_the_clock(monkeypatch, caplog):
    device = {"name": "fake", "index": 0, "default_samplerate": 16000, "max_input_channels": 1}
    stream = types.SimpleNamespace(start=lambda: None, close=lambda: None, active=False, stopped=True)
    backend = types.SimpleNamespace(query_devices=lambda *_: device, InputStream=lambda **_: stream)
    monkeypatch.setattr(microphone, "_sounddevice", lambda: backend)
    with microphone.Microphone() as source:
        source._queue, heard = queue.Queue(2), []
        for blocks in (7, 1):
            for _ in range(blocks):
                source._receive(np.ones((320, 1), np.float32), 320, None, types.SimpleNamespace(input_overflow=False))
            heard += source.blocks()
    assert np.concatenate(heard).tolist() == [1] * 640 + [0] * 1600 + [1] * 320
    assert "dropped 0.10 s" in caplog.text
