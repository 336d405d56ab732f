"""The pronunciation guesser on words held out of a dictionary: its errors, and the time to learn and to guess."""

import argparse
import os
import re
import tempfile
import time
import zlib
from collections import defaultdict
from pathlib import Path

from measuring import DATA, table, use_one_core

HELD_OUT_ONE_IN, NBEST = 10, 5


def edit_distance(first: list[str], second: list[str]) -> int:
    row = list(range(len(second) + 1))
    for done, phone in enumerate(first, 1):
        above, row = row, [done]
        for place, other in enumerate(second):
            row.append(min(above[place] + (phone != other), above[place + 1] + 1, row[-1] + 1))
    return row[-1]


def measure(path: Path, folder: Path) -> list[str]:
    from lexitree.lm import Pronouncer

    kept, held_out = [], defaultdict(list)
    for line in filter(str.strip, path.read_text("utf-8").splitlines()):
        spelling, *phones = line.split()
        word = re.sub(r"\(\d+\)$", "", spelling).lower()
        if zlib.crc32(word.encode()) % HELD_OUT_ONE_IN:
            kept.append(line + "\n")
        else:
            held_out[word].append(phones)
    (folder / "kept.dict").write_text("".join(kept), "utf-8")

    began = time.process_time()
    pronouncer = Pronouncer(folder / "kept.dict")
    pronouncer.pronounce("lexitree")
    learnt = time.process_time()
    best = {word: "".join(pronouncer.pronounce(word)).split() for word in held_out}
    guessed = time.process_time()
    distances = [min((edit_distance(best[word], right), len(right)) for right in held_out[word]) for word in held_out]
    missed = sum(not any(g.split() in held_out[word] for g in pronouncer.pronounce(word, NBEST)) for word in held_out)
    return [
        f"{len(held_out):,}",
        f"{sum(errors > 0 for errors, _ in distances) / len(held_out):.1%}",
        f"{sum(errors for errors, _ in distances) / sum(length for _, length in distances):.1%}",
        f"{missed / len(held_out):.1%}",
        f"{learnt - began:.1f}",
        f"{1000 * (guessed - learnt) / len(held_out):.2f}",
    ]


def main() -> None:
    use_one_core()
    import pocketsphinx

    usual = [Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")), DATA / "models/french-ptm/dict.txt"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dictionaries", nargs="*", type=Path, default=usual)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # An empty cache, so that the first dictionary's time includes compiling.
        os.environ["LEXITREE_CACHE"] = folder
        rows = [[f"{path.parent.name}/{path.name}", *measure(path, Path(folder))] for path in arguments.dictionaries]
    header = ["Dictionary", "Held out", "Words wrong", "Phones wrong", f"Not in {NBEST} best", "Learning s", "Guess ms"]
    print(table(header, rows), end="")


if __name__ == "__main__":
    main()
