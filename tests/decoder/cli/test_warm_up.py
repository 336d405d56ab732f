"""`lexitree warm-up`, and starting from the cache that it leaves.

Compiling everything takes minutes. So the new cache borrows from the tests' own each entry that warming asks for.
"""

import os
import shutil
import sys

import pytest
from lexitree.common import cache
from lexitree.decoder.warming import filling
from support import SENTENCE

BORROWING = """
import os, shutil, sys
from lexitree.common import cache

def fetch(key, usual=cache.fetch, lender=cache.Path(sys.argv.pop())):
    if not usual(key) and (known := lender / (key + cache._SUFFIX)).exists():
        shutil.copyfile(known, cache.make_folder() / known.name)
    return usual(key)

cache.fetch = fetch
os.umask(0o077)
"""
READ_ONLY = """
import logging, sys
from lexitree.common import cache, progress
from lexitree.decoder import *

def refuse(*_):
    raise PermissionError

logging.basicConfig(level="INFO")
cache.atomic_write, audio = refuse, sys.argv[1]
progress.preparation_watchers.append(lambda step: step and "compiling" in step and sys.exit(step))
"""
WORDS_AND_KEYWORDS = """
print(Recognizer().with_phrases(["the whezzer will be much better in the morning"]).transcribe(audio, live=True).text)
print(Recognizer(keywords=["in the morning"]).transcribe(audio, live=True).text)
"""
OTHER_FEATURES = """
for arguments in ({"preset": "fast", "written": True}, {"preset": "accurate"}, {"network": False}):
    recognizer = Recognizer(**arguments)
    transform = recognizer.adapt([audio])
    for options in ({"live": True, "speech_start": True}, {"lattice": True}, {"transform": transform}):
        assert "much better" in recognizer.transcribe(audio, **options).text
assert Recognizer(grammar="public <a> = yes | no;", reject=True).transcribe(audio).rejected
assert Recognizer().with_hints(["Whezzer"]).transcribe(audio, spoken_punctuation=True).words
assert Aligner().align(audio, "The weather will be 2 times better in the morning.").words
"""


@pytest.fixture
def python(shell, tmp_path):
    """Runs a program with a cache of its own, and with no models downloaded."""
    environment = os.environ | {"LEXITREE_CACHE": str(tmp_path / "cache"), "HF_HUB_CACHE": str(tmp_path / "none")}
    yield lambda program, argument: shell([sys.executable, "-c", program, argument], env=environment)
    # What it had to compile is kept for the next time.
    for entry in (tmp_path / "cache").glob("*"):
        if not (cache.cache_folder() / entry.name).exists():
            shutil.move(entry, cache.make_folder())


def is_quick(run):
    assert run.code == 0, run.err
    return not [word for word in ("compiling", "learning", "slow") if word in run.err]


def test_no_feature_compiles_after_warming_up(python, sample, tmp_path):
    command = "from lexitree.decoder.cli import main; sys.argv += ['warm-up']; main.main()"
    run = python(BORROWING + command, cache.cache_folder())
    assert run.code == 0 and "is ready" in run.err and "leaving out the preset 'best'" in run.err, run.err
    folder = tmp_path / "cache"
    assert folder.stat().st_mode & 0o777 == 0o755 and {p.stat().st_mode & 0o777 for p in folder.iterdir()} == {0o644}
    assert is_quick(python(READ_ONLY + WORDS_AND_KEYWORDS + OTHER_FEATURES, sample))


def test_a_live_warm_up_covers_new_names_and_keywords(python, sample):
    warming = "from lexitree.decoder import Recognizer; Recognizer().warm_up(live=True)"
    assert python(BORROWING + warming, cache.cache_folder()).code == 0
    run = python(READ_ONLY + WORDS_AND_KEYWORDS, sample)
    assert is_quick(run) and run.out.splitlines() == [SENTENCE.replace("weather", "whezzer"), "in the morning"]


def test_downloaded_and_named_models_are_warmed(cli, monkeypatch):
    warmed = []
    monkeypatch.setattr(filling, "_use_every_feature", warmed.append)
    monkeypatch.setattr(filling, "_share", lambda *_, **__: None)
    monkeypatch.setattr(filling, "_is_downloaded", lambda name: "whisper" in name)
    assert cli("warm-up", "--lm", "mine.arpa").code == 0
    assert warmed[0].language.lm == "mine.arpa"
    assert {config.model.preset for config in warmed} == {"default", "fast", "accurate", "whisper"}


def test_a_cache_that_cannot_be_filled_is_an_error(cli, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path / "file/cache"))
    assert cli("warm-up").failed_with(tmp_path / "file/cache")
