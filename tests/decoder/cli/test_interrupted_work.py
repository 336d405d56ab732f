"""Batches that meet another run, changing files, a closed stderr or a signal."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import pytest
import soundfile
from lexitree.decoder import Final, LexitreeError, Word
from lexitree.decoder.cli import console
from lexitree.decoder.evaluation import batch, cluster
from lexitree.decoder.output.live_text import DictatedLines, MarkJoiner
from support import SENTENCE

BATCH = ["decode", "--set", "clips", "-o", "out.txt"]


@pytest.fixture(autouse=True)
def clips(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    Path("clips").mkdir()
    for name in "cb":
        shutil.copy(sample, f"clips/{name}.wav")


@pytest.fixture
def decoded(monkeypatch):
    """The ids as they are decoded. `decoded.after` is called when each is done."""

    class Ids(list):
        after = staticmethod(lambda: None)

    def run_job(recognizer, settings, job, real=batch.run_job):
        results = real(recognizer, settings, job)
        ids.extend(utterance.id for utterance in job.utterances.values())
        ids.after()
        return results

    ids = Ids()
    monkeypatch.setattr(batch, "run_job", run_job)
    return ids


def test_a_second_run_on_one_output_is_refused(cli):
    hold = "from lexitree.decoder.cli.locking import _locked\nwith _locked('out.txt'): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        assert all(cli(*BATCH, *flags).failed_with("another run") for flags in ([], ["--resume"]))
        (texts := Path("texts.tsv")).write_text("audio\ttext\nclips/a.wav\tthe weather\n")
        assert cli("align", "--set", texts, "--format", "ctm", "-o", "out.txt").failed_with("another run")
        texts.unlink()
        first.kill()
    assert (cli(*BATCH).code, sorted(os.listdir())) == (0, ["clips", "out.txt", "out.txt.resume"])


def test_a_file_that_changes_while_it_is_read_is_decoded_again(cli, decoded, samples):
    decoded.after = lambda: len(decoded) == 1 and soundfile.write("clips/b.wav", 0 * samples[:999], 16000)
    assert "has changed" in cli(*BATCH).err
    assert (cli(*BATCH, "--resume").code, decoded) == (0, ["b", "c", "b"])
    assert Path("out.txt").read_text() == f"b\t\nc\t{SENTENCE}\n"


@pytest.mark.parametrize("is_released", [False, True])
def test_a_folder_gains_and_loses_files(cli, decoded, sample, is_released):
    os.utime("clips/b.wav", (1, 1))
    cli(*BATCH)
    if is_released:
        lines = [json.loads(line) for line in Path("out.txt.resume").read_text().splitlines()]
        Path("out.txt.resume").write_text("".join(json.dumps({k: x[k] for k in x if k != "key"}) + "\n" for x in lines))
    shutil.copy(sample, "clips/a.wav")
    os.utime("clips/a.wav", (2, 2))
    assert (cli(*BATCH, "--resume").code, decoded) == (0, ["b", "c", "a"])
    assert Path("out.txt").read_text() == "".join(f"{name}\t{SENTENCE}\n" for name in "abc")
    os.remove("clips/b.wav")
    assert "no longer in the batch" in cli(*BATCH, "--resume").err and len(decoded) == 3
    assert cli("decode", sample, sample, "-o", "out.txt", "--resume").failed_with("(inputs)", code=2)


def test_a_ctm_is_sorted(cli):
    names = [
        line.split()[0] for line in cli("decode", "clips/c.wav", "clips/b.wav", "--format", "ctm").out.splitlines()
    ]
    assert names == sorted(names) and set(names) == {"b", "c"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_telephone_audio_is_told_of_once(cli, samples, jobs):
    for name in "bc":
        soundfile.write(f"clips/{name}.wav", samples[::2], 8000)
    (warning,) = [line for line in cli(*BATCH, "--jobs", jobs).err.splitlines() if "8000 Hz" in line]
    assert "2 files" in warning


def test_a_closed_stderr_does_not_stop_the_work(cli, monkeypatch):
    class Closed:
        isatty = staticmethod(lambda: False)

        def write(self, text):
            raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Closed())
        assert cli(*BATCH).code == 0
    assert Path("out.txt").read_text().count(SENTENCE) == 2


def test_a_progress_bar_has_no_thread_to_fork_beside(cli, monkeypatch, caplog):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    caplog.set_level("INFO", "lexitree")
    before = set(threading.enumerate())
    with console.progress_display() as progress:
        progress("decoding", 1, 2)
        assert set(threading.enumerate()) <= before


def test_a_signal_leaves_no_half_written_file(shell):
    Path("clips/text").write_text("a b c\n")
    script = (
        "import os, signal; from lexitree.decoder.cli.main import main\n"
        "os.replace = lambda *_: signal.raise_signal(signal.SIGTERM); main()"
    )
    run = shell([sys.executable, "-c", script, "lm", "build", "clips/text", "-o", "m.arpa"])
    assert (run.code, os.listdir(), run.err) == (128 + signal.SIGTERM, ["clips"], "")


def test_a_scheduler_that_has_gone_for_good(monkeypatch):
    def results(dispatcher, jobs):
        dispatcher._client.close()
        return dispatcher._threads()

    monkeypatch.setattr(cluster._Dispatcher, "results", results)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=0, **options) as own, pytest.raises(LexitreeError, match="--resume"):
        list(cluster.run_on_cluster(own.scheduler_address, {}, batch.BatchSettings(), []))


def test_a_mark_after_a_pause_joins_its_sentence():
    said = ["We meet", ".", "Dear sam", ", hello", "and so", ".\n", "Bye.", "\n\n", "Yours"]
    finals = [Final(words=tuple(Word(word, 0, 1, 1) for word in text.split(" ")), time=1) for text in said]
    lines, joiner = DictatedLines(), MarkJoiner()
    assert "".join(map(lines, finals)) + lines.close() == "We meet.\nDear sam, hello\nand so.\nBye.\n\nYours\n"
    joined = [final.text for given in finals[:7] for final in joiner(given)]
    assert joined == ["We meet.", "Dear sam,", "hello", "and so.\n", "Bye."]
