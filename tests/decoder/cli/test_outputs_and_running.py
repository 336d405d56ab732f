"""Channels, formats by suffix, Ctrl-C, resuming across releases, and clusters."""

import json
import shutil
import signal
import sys
import threading
from pathlib import Path

import distributed
import numpy as np
import pytest
import soundfile
from lexitree.common import cache
from lexitree.decoder import LexitreeError
from lexitree.decoder.cli import batch
from lexitree.decoder.cli.file_names import check_file_names, file_for
from lexitree.decoder.cli.shared import text_or_file
from lexitree.decoder.evaluation import cluster
from lexitree.models.formats.storage import SHIPPED_NETWORK
from support import SENTENCE

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_suffix_picks_the_format(cli, sample):
    cli("decode", sample, "-o", "a.SRT")
    cli("decode", sample, "-o", "b.srt", "--format", "text")
    cli("align", sample, SENTENCE, "-o", "c.TextGrid")
    assert [Path(name).read_text()[:4] for name in ("a.SRT", "b.srt", "c.TextGrid")] == ["1\n00", "the ", "File"]
    assert cli("decode", sample, sample, "-o", "d.srt").failed_with("-o FOLDER", code=2)


def test_a_transcript_for_each_channel(cli, samples):
    soundfile.write("call.wav", np.column_stack([np.pad(samples, (0, 64000)), np.pad(samples, (64000, 0))]), 16000)
    assert cli("decode", "call.wav", "--each-channel").out == f"call-1\t{SENTENCE}\ncall-2\t{SENTENCE}\n"
    lines = cli("decode", "call.wav", "--each-channel", "--format", "ctm").out.splitlines()
    found = {(name, channel, float(start) > 4) for name, channel, start, *_ in map(str.split, lines)}
    assert found == {("call", "1", False), ("call", "2", True)}
    assert cli("decode", "call.wav", "--channel", 2, "--format", "ctm").out.splitlines() == lines[9:]


@pytest.mark.parametrize("name", ["refs/my notes.txt", "my notes.txt", "C:\\My refs\\a", "./my notes", "a b/c d.xyz"])
def test_a_missing_file_is_not_taken_for_words(name):
    with pytest.raises(LexitreeError, match="no such file"):
        text_or_file(name)


@pytest.mark.parametrize("words", ["yes and/or no", "go to example.com", "It is 1/2 of 3.50", "Stop."])
def test_words_are_not_taken_for_a_file(words):
    assert text_or_file(words) == words


def test_names_that_windows_cannot_keep_apart(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert Path(file_for("out", "nul", ".srt")).name.startswith("_nul-")
    with pytest.raises(LexitreeError, match="differ only in case"):
        check_file_names(["Ann", "ann"])


def test_ctrl_c_in_a_long_file_keeps_the_words_so_far(cli, samples, monkeypatch):
    soundfile.write("long.wav", np.tile(samples, 40), 16000)
    with_progress = batch._with_progress

    def interrupted(*arguments):
        for number, block in enumerate(with_progress(*arguments)):
            if number == 1:
                signal.raise_signal(signal.SIGINT)
            yield block

    monkeypatch.setattr(batch, "_with_progress", interrupted)
    run = cli("decode", "long.wav", "-o", "out.txt")
    assert (run.code, Path("out.txt").read_text().count(SENTENCE)) == (130, 8 * 16000 // len(samples))
    assert "seconds decoded: 0 of" in run.err and "only its first 8 s" in run.err


def test_a_batch_of_the_first_release_resumes(cli):
    """Its audio is gone, so the words can only come from the stored file. That release wrote text to any suffix."""
    Path("set.tsv").write_text("id\taudio\none\t/tmp/lexitree-v1/1.wav\ntwo\t/tmp/lexitree-v1/2.wav\n")
    shutil.copy(STORED / "v1.resume", "out.json.resume")
    arguments = ["decode", "--set", "set.tsv", "-o", "out.json", "--resume"]
    assert cli(*arguments, "--track", 2).failed_with("changed settings (track)", code=2)
    # That release had no network, so the rest of its batch gets none.
    assert cli(*arguments, "--network").failed_with("changed settings (network)", code=2)
    assert cli(*arguments, "--no-network").code == 0
    assert (cli(*arguments).code, Path("out.json").read_text()) == (0, f"one\t{SENTENCE}\ntwo\t{SENTENCE}\n")


def test_a_batch_is_not_resumed_with_other_weights(cli, sample):
    Path("set.tsv").write_text(f"id\taudio\none\t{sample}\n")
    arguments, journal = ["decode", "--set", "set.tsv", "-o", "out.txt"], Path("out.txt.resume")
    assert (cli(*arguments).code, cli(*arguments, "--resume").code) == (0, 0)
    journal.write_text(journal.read_text().replace(cache.file_digest(SHIPPED_NETWORK), "earlier weights"))
    assert cli(*arguments, "--resume").failed_with("other weights", code=2)


def test_a_cluster_with_no_workers_yet_and_audio_as_data(cli, sample, monkeypatch):
    Path("set.tsv").write_text(f"id\taudio\tstart\tend\nwhole\t{sample}\npart\t{sample}\t0.1\t2.9\n")
    Path("main.gram").write_text("import <lib.*>; public <s> = <said>;")
    Path("lib.gram").write_text(f"public <said> = {SENTENCE};")
    arguments = ["decode", "--set", "set.tsv", "--format", "json", "--grammar", "main.gram"]
    monkeypatch.setattr(cluster, "_BYTES_IN_TASK", 100)
    monkeypatch.setattr(cluster, "_PIECE_BYTES", 40_000)
    collect, is_lost, pieces = cluster._Dispatcher._collect, threading.Event(), []
    scatter = distributed.Client.scatter

    def losing_the_first(dispatcher, job, future):
        if not is_lost.is_set():
            is_lost.set()
            future.cancel()
        return collect(dispatcher, job, future)

    monkeypatch.setattr(cluster._Dispatcher, "_collect", losing_the_first)
    monkeypatch.setattr(
        distributed.Client, "scatter", lambda c, data, **k: pieces.extend(data) or scatter(c, data, **k)
    )
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(n_workers=0, **options) as workers:
        workers.adapt(minimum=0, maximum=1, interval="50ms", wait_count=10_000)
        run = cli(*arguments, "--cluster", workers.scheduler_address)
    assert (run.code, run.out, "has no workers" in run.err) == (0, cli(*arguments).out, True)
    assert (json.loads(run.out.splitlines()[0])["text"], b"".join(pieces[:2])) == (SENTENCE, sample.read_bytes())
