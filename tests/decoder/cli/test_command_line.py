import json
import os
import signal
import subprocess
import sys
import threading
import time

import distributed
import pytest
import soundfile
from lexitree.models import export_sphinx
from support import DECODE, SENTENCE, TINY_ARPA, random_model


@pytest.fixture
def manifest(tmp_path, samples):
    lines = ["id\taudio\ttext\tspeaker"]
    for number in range(6):
        soundfile.write(tmp_path / f"{number}.wav", samples[300 * number :], 16000)
        lines.append(f"u{number}\t{number}.wav\t{SENTENCE.upper()}{' TODAY' * (number == 0)}\ts{number % 2}")
    (tmp_path / "set.tsv").write_text("\n".join(lines) + "\n")
    return tmp_path / "set.tsv"


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_help_does_not_import_numba(shell):
    run = shell([sys.executable, "-X", "importtime", DECODE, "--help"])
    assert (run.code, "--grammar" in run.out, "numba" in run.err, "numpy" in run.err) == (0, True, False, False)


def test_one_file(cli, sample, tmp_path):
    run = cli("decode", sample, "--ref", "The weather will be worse in the morning.", "--report", tmp_path / "r.json")
    assert (run.code, run.out) == (0, SENTENCE + "\n")
    assert run.err.splitlines()[-1].startswith("RTF 0.") and "WER 25.00%" in run.err
    report = json.loads((tmp_path / "r.json").read_text())
    assert [report[key] for key in ("wer", "words", "substitutions", "deletions", "insertions")] == [25, 8, 1, 0, 1]
    assert report["rtf"] == pytest.approx(sum(report["stage_seconds"].values()) / report["audio_seconds"])
    assert (
        min(
            report["load_seconds"],
            report["model_bytes"],
            *map(report["stage_seconds"].get, ("frontend", "acoustic", "search")),
        )
        > 0
    )


def test_a_set_with_a_bad_file(cli, manifest, tmp_path):
    (tmp_path / "3.wav").write_text("not audio")
    run = cli(
        "decode", "--set", manifest, "--format", "trn", "--report", tmp_path / "r.json", "--errors", tmp_path / "e.txt"
    )
    assert run.failed_with("3.wav")
    assert run.out.splitlines()[2:4] == [f"{SENTENCE} (u2)", "(u3)"]
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["deletions"], report["sentence_errors"], report["oov_rate"]) == (10, 2, 0)
    assert {speaker: own["deletions"] for speaker, own in report["speakers"].items()} == {"s0": 1, "s1": 9}
    assert report["wer_interval"][0] < report["wer"] < report["wer_interval"][1]
    assert "morning TODAY\nHYP:" in (tmp_path / "e.txt").read_text()


@pytest.mark.parametrize("flags", [[], ["--adapt"], ["--live"]])
def test_jobs_and_order_change_nothing(flags, cli, manifest):
    expected = cli("decode", "--set", manifest, "--format", "json", *flags).out.splitlines()
    assert cli("decode", "--set", manifest, "--format", "json", "--jobs", 3, *flags).out.splitlines() == expected
    header, *rows = manifest.read_text().splitlines()
    manifest.write_text("\n".join([header, *reversed(rows)]))
    assert cli("decode", "--set", manifest, "--format", "json", *flags).out.splitlines() == expected[::-1]


def test_saved_transforms_give_the_adapted_result(cli, manifest, tmp_path):
    adapted = cli(
        "decode", "--set", manifest, "--format", "json", "--adapt", "--save-transform", tmp_path / "voices"
    ).out
    assert sorted(os.listdir(tmp_path / "voices")) == ["s0.npz", "s1.npz"]
    assert cli("decode", "--set", manifest, "--format", "json", "--transform", tmp_path / "voices").out == adapted
    assert cli("decode", "--set", manifest, "--format", "json").out != adapted


def test_resuming_after_a_kill(cli, manifest, tmp_path):
    expected, output = cli("decode", "--set", manifest, "--format", "ctm").out, tmp_path / "out.ctm"
    arguments = ["--set", manifest, "--format", "ctm", "-o", output]
    # The run blocks on this file, as nothing writes to it.
    (tmp_path / "3.wav").rename(tmp_path / "later.wav")
    os.mkfifo(tmp_path / "3.wav")
    with subprocess.Popen([DECODE, *arguments], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: output.exists() and "u2" in output.read_text())
        process.kill()
    (tmp_path / "later.wav").rename(tmp_path / "3.wav")
    (tmp_path / "1.wav").unlink()
    with open(f"{output}.resume", "a") as journal:
        journal.write('{"place": 3, "wor')

    assert cli("decode", *arguments, "--resume", "--preset", "fast").failed_with("changed settings (preset)", code=2)
    run = cli("decode", *arguments, "--resume", "--jobs", 2)
    assert (run.code, output.read_text(), "in 55 words" in run.err) == (0, expected, True)


def test_a_cluster_that_loses_a_worker(cli, manifest, tmp_path):
    (tmp_path / "lm.arpa").write_text(TINY_ARPA)
    header, *rows = manifest.read_text().splitlines()
    manifest.write_text("\n".join([header, "gone\tgone.wav\tx\ts", *(f"{n}{row}" for n in range(40) for row in rows)]))
    arguments = ["decode", "--set", manifest, "--format", "json", "--lm", tmp_path / "lm.arpa"]
    expected, output = cli(*arguments).out, tmp_path / "out"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, lines_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(output.exists)
            os.kill(victim, signal.SIGKILL)
            lines_at_kill.append(len(output.read_text().splitlines()))

        killer = threading.Thread(target=kill)
        killer.start()
        run = cli(*arguments, "--cluster", cluster.scheduler_address, "-o", output)
        killer.join()
    assert lines_at_kill[0] < 240
    assert run.failed_with(tmp_path / "gone.wav")
    assert output.read_text() == expected


def test_side_files_stay_in_their_folders(cli, sample, tmp_path):
    (tmp_path / "set.csv").write_text(f"id,audio\n../up,{sample}\nplain,{sample}\n")
    run = cli(
        "decode",
        "--set",
        tmp_path / "set.csv",
        "--format",
        "vtt",
        "-o",
        tmp_path / "subs",
        "--lattices",
        tmp_path / "slf",
    )
    assert (run.code, len(os.listdir(tmp_path / "subs")), len(os.listdir(tmp_path / "slf"))) == (0, 3, 2)
    assert (tmp_path / "subs/plain.vtt").read_text().startswith("WEBVTT\n\n00:00:00.")


def test_config_and_flags(cli, sample, tmp_path):
    (tmp_path / "lm.arpa").write_text(TINY_ARPA)
    (tmp_path / "c.toml").write_text('version = 1\nlm = "lm.arpa"\nformat = "trn"\n[search]\nbeam = 150\n')
    assert set(cli("decode", "--config", tmp_path / "c.toml", sample).out.split()) == {
        "the",
        "weather",
        "morning",
        "(sample)",
    }
    assert (
        cli("decode", "--config", tmp_path / "c.toml", "--lm", "en-us", "--format", "text", sample).out
        == SENTENCE + "\n"
    )
    assert cli("decode", "-O", "search.beam=2", "-O", "search.min_hmms=0", sample).out != SENTENCE + "\n"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("formatt = 'json'", "did you mean 'format'"),
        ("format = 'xml'", "'format'"),
        ("jobs = 0", "'jobs'"),
        ("beam = 3", "under [search]"),
        ("[search]\nlm_wieght = 3", "did you mean 'lm_weight'"),
        ("[endpointing]\npause_seconds = 600", "between 0.1 and 10"),
        ("version = 2", "newer"),
        ("am = ", "not valid TOML"),
    ],
)
def test_bad_configs(config, message, cli, sample, tmp_path):
    (tmp_path / "c.toml").write_text(config)
    assert cli("decode", "--config", tmp_path / "c.toml", sample).failed_with("c.toml", message, code=2)


@pytest.mark.parametrize(
    "flags", [["--mic"], ["--resume"], ["--nbest", 2, "--format", "ctm"], ["--jobs", 0], ["-O", "beam=3"]]
)
def test_wrong_usage(flags, cli, sample):
    assert cli("decode", sample, *flags).failed_with(code=2)


def test_an_input_is_never_overwritten(cli, manifest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export_sphinx(random_model(), "am")
    for name, content in {"c.toml": "", "d.dict": "a AH", "s.fileids": "0", "s.transcription": "x (0)"}.items():
        (tmp_path / name).write_text(content)
    for command in (
        "decode --set set.tsv -o set.tsv",
        "decode --set set.tsv --report 2.wav",
        "decode --set s.fileids -o s.transcription",
        "decode 0.wav --adapt --save-transform 0.wav",
        "decode 0.wav --adapt --save-transform new -o new",
        "decode 0.wav --config c.toml -o c.toml",
        "decode 0.wav --am am -o am/means",
        "align 0.wav a --add-dict d.dict -o d.dict",
        "train --set set.tsv --lm d.dict -o d.dict",
        "lm build set.tsv -o set.tsv",
    ):
        assert cli(*command.split()).failed_with("would be lost", code=2)


def test_a_mistyped_file_is_not_taken_for_text(cli, sample):
    assert cli("decode", sample, "--ref", "missing.txt").failed_with("no such file")
    assert cli("align", sample, "missing.lab").failed_with("no such file")


def test_a_word_added_twice_keeps_both_pronunciations(cli, sample):
    added = ["--add-word", "zog W EH DH ER", "--add-word", "zog Z AA G"]
    words = json.loads(cli("align", sample, SENTENCE.replace("weather", "zog"), *added).out)["words"]
    assert len(words[1]["phones"]) == 4


def test_resuming_decodes_replaced_audio_again(cli, manifest, tmp_path):
    cli("decode", "--set", manifest, "-o", tmp_path / "out")
    soundfile.write(tmp_path / "4.wav", [0.0] * 9000, 16000)
    assert cli("decode", "--set", manifest, "-o", tmp_path / "out", "--resume").code == 0
    assert (tmp_path / "out").read_text().splitlines()[3:] == [f"u3\t{SENTENCE}", "u4\t", f"u5\t{SENTENCE}"]


def test_compress_decode_and_compare(cli, manifest, sample, tmp_path):
    small = tmp_path / "svq.npz"
    assert cli("compress", "svq", "-o", small).code == 0
    run = cli("compress", "scalar", "--set", manifest, "-o", tmp_path / "scalar.npz")
    assert run.code == 0 and "cannot help" in run.err and "bytes more" in run.err.splitlines()[-1]
    assert "bytes for each thread" in cli("info", small).out
    assert cli("info", small).out.startswith("scorer     svq")
    (tmp_path / "c.toml").write_text('scorer = "svq"')
    by_file, by_config = (
        cli("decode", "--format", "json", sample, *f).out for f in (["--am", small], ["--config", tmp_path / "c.toml"])
    )
    assert by_file == by_config != cli("decode", "--format", "json", sample).out
    assert json.loads(by_file)["text"] == SENTENCE

    run = cli(
        "compare",
        "--set",
        manifest,
        "en-us",
        small,
        tmp_path / "scalar.npz",
        "--report",
        tmp_path / "r.json",
        "--plot",
        tmp_path / "p.png",
    )
    rows = json.loads((tmp_path / "r.json").read_text())["models"]
    assert [line.split()[0] for line in run.out.splitlines()] == ["model", "en-us", "svq.npz", "scalar.npz"]
    assert [row["wer"] - rows[0]["wer"] for row in rows] == pytest.approx([row["wer_difference"] for row in rows])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_lm_commands(cli, sample, tmp_path):
    (tmp_path / "text").write_text(f"{SENTENCE.capitalize()}. Ask Zorblax!\n")
    run = cli("lm", "build", tmp_path / "text", "-o", tmp_path / "own.arpa", "--missing", tmp_path / "missing")
    assert ("zorblax" in run.err, (tmp_path / "missing").read_text()) == (True, "zorblax\n")
    assert cli("lm", "convert", tmp_path / "own.arpa", "-o", tmp_path / "own.arpa.gz").code == 0
    assert (
        "2 sentences, 11 words; 0 unknown" in cli("lm", "perplexity", tmp_path / "own.arpa.gz", tmp_path / "text").out
    )
    run = cli("decode", "--lm", tmp_path / "own.arpa.gz", sample)
    assert (run.out, run.err.count("warning: ")) == (SENTENCE + "\n", 1)


def test_a_closed_pipe_and_a_full_disk(manifest, sample, shell):
    with subprocess.Popen([DECODE, "--set", manifest], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 1
    assert shell([DECODE, sample, "-o", "/dev/full"]).failed_with("/dev/full", "No space")


def test_ctrl_c_in_a_batch(tmp_path, sample):
    os.mkfifo(tmp_path / "never.wav")
    command = [DECODE, sample, tmp_path / "never.wav", "--report", tmp_path / "r.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert SENTENCE in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip().splitlines()[-1] == "error: interrupted"
    assert (process.returncode, os.listdir(tmp_path)) == (130, ["never.wav"])
