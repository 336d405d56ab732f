"""Whether `--written` keeps the values of the numbers in real sentences.

Each figure of a transcript is put into words in one of its usual ways, and the sentence is written again. Punctuation
inside a sentence is dropped and leaves no pause. The transcripts are the .nlp files of Rev's Earnings-21 and -22.
"""

import argparse
import random
import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from lexitree.decoder import Word
from lexitree.decoder.output.written import written_words
from lexitree.lm.words.spoken_forms import split_figures
from measuring import note, table

FIGURE = re.compile(r"[$€£]?(\d{1,3}(?:,\d{3})+|\d+|)(\.\d+)?(?<=\d)(?:%|st|nd|rd|th)?,?")
DIGITS = {"oh", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"}
SCALES = {
    "cent": Decimal("0.01"),
    "cents": Decimal("0.01"),
    "thousand": 10**3,
    "million": 10**6,
    "billion": 10**9,
    "trillion": 10**12,
}
SAME, SPELT, WRONG = "The same value", "Left in words", "Another value"


def sentences(path: Path) -> Iterator[str]:
    words = []
    for line in path.read_text().splitlines()[1:]:
        token, _, _, _, punctuation, *_ = line.split("|")
        words.append(token + "," * (punctuation == ","))
        if punctuation in (".", "?", "!"):
            yield " ".join(words)
            words = []


def value(figure: str, following: str) -> Decimal | None:
    match = FIGURE.fullmatch(figure)
    return Decimal(match[1].replace(",", "") + (match[2] or "")) * SCALES.get(following, 1) if match else None


def outcomes(sentence: str, chooser: random.Random) -> Iterator[tuple[str, str]]:
    """For each plain figure, what became of it, and the words around it."""
    pieces, spoken, spans = split_figures(sentence), list[str](), []
    for (text, forms), (following, _) in zip(pieces, [*pieces[1:], ("", [])], strict=True):
        # No one reads a quantity digit by digit.
        usual = forms[:1] + [form for form in forms[1:3] if not set(form.split()) <= DIGITS]
        start = len(spoken)
        spoken += (chooser.choice(usual) if usual else text.lower().strip(",")).split()
        if forms and (wanted := value(text, following.lower().strip(","))) is not None:
            spans.append((start, len(spoken), wanted))
    written = written_words([Word(word, at, at + 1, 1.0) for at, word in enumerate(spoken)])
    followers = [word.word.lower() for word in written[1:]] + [""]
    for start, stop, wanted in spans:
        own = [(w.word, after) for w, after in zip(written, followers, strict=True) if w.start < stop and w.end > start]
        found = [value(word.lstrip("-"), after) for word, after in own if re.search(r"\d", word)]
        context = " ".join(word.word for word in written if start - 6 < word.start < stop + 4)
        yield SPELT if not found else SAME if found == [wanted] else WRONG, f"{wanted:f}: {context}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE.nlp")
    parser.add_argument("--show", action="store_true", help="list the figures that got another value")
    flags, counts, chooser = parser.parse_args(), Counter[str](), random.Random(0)
    for sentence in (sentence for path in flags.files for sentence in sentences(path) if re.search(r"\d", sentence)):
        for outcome, context in outcomes(sentence, chooser):
            counts[outcome] += 1
            if flags.show and outcome == WRONG:
                note(context)
    rows = [[name, counts[name], f"{100 * counts[name] / counts.total():.2f}"] for name in (SAME, SPELT, WRONG)]
    print(table(["Figures", "Count", "%"], rows), end="")


if __name__ == "__main__":
    main()
