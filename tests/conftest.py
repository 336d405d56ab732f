import ctypes.util
import os
import shutil
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from support import SENTENCE, synthesise

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# A background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """These compile for minutes. Left to the end, they would keep one worker busy while the others wait."""
    items.sort(key=lambda item: item.name not in ("test_kernels_on_a_generic_cpu", "test_kernels_with_avx2_alone"))


def _missing(reason):
    """CI has everything, so there a skip would hide a fault."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("LEXITREE_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "speech").is_dir():
        _missing(f"no real speech and models in {folder}; set LEXITREE_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    return lambda name: shutil.which(name) or _missing(f"{name} is not installed")


@pytest.fixture(scope="session")
def portaudio():
    plugins = list(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    return (ctypes.util.find_library("portaudio") and plugins) or _missing("no PortAudio with a PulseAudio plugin")


@pytest.fixture(scope="session")
def sample():
    return Path(__file__).parents[1] / "docs" / "sample.wav"


@pytest.fixture(scope="session")
def samples(sample):
    import soundfile

    return soundfile.read(sample, dtype="int16")[0]


@pytest.fixture(scope="session")
def recognizer():
    from lexitree.decoder import Recognizer

    return Recognizer()


@pytest.fixture(scope="session")
def clean(recognizer, sample):
    transcript = recognizer.transcribe(sample)
    assert transcript.text == SENTENCE
    return transcript


@pytest.fixture(scope="session")
def default_model():
    from lexitree.models import load_model

    return load_model()


@pytest.fixture(scope="session")
def whisper_model():
    from lexitree.decoder.presets import WHISPER_MODEL
    from lexitree.models.whisper import load_whisper

    return load_whisper(WHISPER_MODEL)


@pytest.fixture(scope="session")
def whisper():
    from lexitree.decoder import Recognizer

    return Recognizer(preset="whisper")


@pytest.fixture(scope="session")
def an4(data):
    """Arguments of `Recognizer` for the AN4 task."""
    return {"lm": data / "speech/an4/etc/an4.lm", "dictionary": data / "speech/an4/etc/an4.dic"}


@pytest.fixture(scope="session")
def quick(data):
    from lexitree.decoder import read_test_set

    return read_test_set(data / "speech/librispeech/quick.tsv")


@pytest.fixture
def speak(program, tmp_path):
    return lambda text, voice="slt": synthesise(program("flite"), text, tmp_path, voice)


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def failed_with(self, *phrases, code=1):
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert (self.code, len(errors)) == (code, 1), self.err
        assert all(str(phrase) in errors[0] for phrase in phrases), errors[0]
        assert "Traceback" not in self.err
        return True


@pytest.fixture
def cli(capsys):
    """Runs `lexitree ...` in this process, which is far quicker than starting one."""
    from lexitree.common.errors import log
    from lexitree.decoder.cli import console, main

    def run(*arguments):
        handler, level = console.StderrHandler(), log.level
        log.addHandler(handler)
        log.setLevel("INFO")
        try:
            code = main.run(main.lexitree, list(map(str, arguments)))
        finally:
            log.removeHandler(handler)
            log.setLevel(level)
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def shell():
    """Runs a command as a process of its own."""

    def run(command, **options):
        done = subprocess.run(list(map(str, command)), capture_output=True, timeout=600, check=False, **options)
        return Run(done.returncode, done.stdout.decode(), done.stderr.decode())

    return run
