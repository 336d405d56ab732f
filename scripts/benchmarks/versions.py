"""This checkout against another version of Lexitree: the first run, alignment and training.

    git worktree add /tmp/other/lexitree COMMIT && python scripts/benchmarks/versions.py /tmp/other

The two take turns on one core. Times are the whole process's CPU seconds.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from measuring import DEV, LEXITREE, TRAIN, measure, table, use_one_core

use_one_core()

import numpy as np  # noqa: E402
import pocketsphinx  # noqa: E402
import soundfile  # noqa: E402
from lexitree.decoder import Utterance, read_test_set  # noqa: E402

SAMPLE = Path(__file__).parents[2] / "docs/sample.wav"
ALIGN_CLIPS = """
import sys
from lexitree.decoder import Aligner, LexitreeError, read_test_set
aligner = Aligner()
for utterance in read_test_set(sys.argv[1]):
    try:
        aligner.align(utterance.audio, utterance.text)
    except LexitreeError as error:
        print(error, file=sys.stderr)
"""


def some_of(path: Path, hours: float) -> list[Utterance]:
    """Only utterances whose words are all in the dictionary, so that no version has to guess."""
    lines = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).read_text().splitlines()
    known = {line.split()[0] for line in lines}
    usable = [u for u in read_test_set(path) if set((u.text or "").lower().split()) <= known] * 2
    seconds = np.cumsum([soundfile.info(u.audio.path).duration for u in usable])
    return usable[: np.searchsorted(seconds, 3600 * hours)]


def write_set(path: Path, utterances: list[Utterance]) -> Path:
    rows = (f"{number}\t{u.audio.path}\t{u.text}\n" for number, u in enumerate(utterances))
    path.write_text("id\taudio\ttext\n" + "".join(rows))
    return path


def jobs(folder: Path, hours: float) -> dict[str, list[object]]:
    clips, audio, text = some_of(DEV, hours), folder / "long.flac", folder / "long.txt"
    soundfile.write(audio, np.concatenate([soundfile.read(u.audio.path, dtype="int16")[0] for u in clips]), 16000)
    text.write_text("\n".join(u.text or "" for u in clips))
    training = write_set(folder / "train.tsv", some_of(TRAIN, hours))
    return {
        "first": [LEXITREE, "decode", SAMPLE],
        "align": [LEXITREE, "align", audio, text],
        "align-clips": [sys.executable, "-P", "-c", ALIGN_CLIPS, write_set(folder / "clips.tsv", clips)],
        "train": [LEXITREE, "train", "--set", training, "-o", folder / "trained.npz"],
    }


def cpu_seconds(command: list[object], version: str, is_first_run: bool) -> float:
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update({"PYTHONPATH": version, **({"LEXITREE_CACHE": cache} if is_first_run else {})})
        try:
            return measure(command).cpu_seconds
        finally:
            os.environ.clear()
            os.environ.update(before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder that holds the other version, in a folder 'lexitree'")
    parser.add_argument("--jobs", nargs="+", default=["first", "align", "align-clips", "train"])
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--hours", type=float, default=1.0, help="of audio; at most 1")
    arguments = parser.parse_args()
    versions, rows = [str(arguments.other.resolve()), os.environ.get("PYTHONPATH", "")], []
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as whole:
        warm_ups, commands = jobs(Path(small), 0.02), jobs(Path(whole), arguments.hours)
        for name in arguments.jobs:
            for version in versions:
                cpu_seconds(warm_ups[name], version, is_first_run=False)
            command = commands[name]
            turns = [[cpu_seconds(command, v, name == "first") for v in versions] for _ in range(arguments.turns)]
            other, own = np.median(turns, axis=0)
            rows.append([name, f"{other:.1f}", f"{own:.1f}", " ".join(f"{a / b:.2f}×" for a, b in turns)])
    print(table(["Job", "The other's s", "Ours", "Our speed, by turn"], rows), end="")


if __name__ == "__main__":
    main()
