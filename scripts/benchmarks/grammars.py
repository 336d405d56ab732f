"""Small vocabularies: AN4 with its own language model, and with half of its sentences as a grammar."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from lexitree.decoder import ErrorCounts, Recognizer, count_errors, read_test_set
from measuring import DATA, table

AN4 = DATA / "speech/an4"
SYSTEMS: dict[str, dict[str, Any]] = {"default": {}, "no-network": {"network": False}}


def measure(arguments: dict[str, Any], grammar: Path) -> list[str]:
    utterances, arguments = read_test_set(AN4 / "test.tsv"), arguments | {"dictionary": AN4 / "etc/an4.dic"}
    sentences = {u.text or "" for u in utterances[::2]}
    inside, outside = ([u for u in utterances if (u.text in sentences) == wanted] for wanted in (True, False))
    grammar.write_text("\n".join(sorted(sentences)))

    def wer(recognizer: Recognizer, spoken: list[Any]) -> float:
        return sum((count_errors(u.text, recognizer.transcribe(u.audio).text) for u in spoken), ErrorCounts()).wer

    strict = Recognizer(grammar=grammar, reject=True, **arguments)
    figures = [wer(Recognizer(lm=AN4 / "etc/an4.lm", **arguments), utterances)]
    figures.append(wer(Recognizer(grammar=grammar, **arguments), inside))
    figures += [100 * sum(strict.transcribe(u.audio).rejected for u in part) / len(part) for part in (inside, outside)]
    return [f"{figure:.1f}" for figure in figures]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [[name, *measure(arguments, Path(folder, "grammar.txt"))] for name, arguments in SYSTEMS.items()]
    print(table(["System", "WER %, LM", "WER %, grammar", "Rejected inside %", "Rejected outside %"], rows), end="")


if __name__ == "__main__":
    main()
