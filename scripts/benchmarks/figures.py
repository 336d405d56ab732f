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

from lexitree.decoder import Word, written_words
from measuring import note, table
from num2words import num2words

FIGURE = re.compile(r"([$€£]?)(\d{1,3}(?:,\d{3})+|\d+)(\.\d+)?(%|st|nd|rd|th)?,?")
CURRENCIES = {"$": "dollars", "€": "euros", "£": "pounds"}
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
    return Decimal(match[2].replace(",", "") + (match[3] or "")) * SCALES.get(following, 1) if match else None


def say(figure: re.Match[str], scale: str, chooser: random.Random) -> list[str]:
    symbol, whole, decimals, ending = figure.groups("")
    number = int(whole.replace(",", ""))
    is_year = figure[0].rstrip(",") == str(number) and 1900 <= number < 2100 and chooser.random() < 0.8
    words = num2words(number, to="year" if is_year else "ordinal" if ending.isalpha() else "cardinal")
    words = re.sub("[-,]", " ", words if chooser.random() < 0.5 else words.replace(" and ", " "))
    if symbol and len(decimals) == len(".00") and not scale and int(decimals[1:]):
        return f"{words} {CURRENCIES[symbol]} and {num2words(int(decimals[1:]))} cents".replace("-", " ").split()
    fraction = ["point", *map(num2words, decimals[1:])] if decimals else []
    return [*words.split(), *fraction, *filter(None, [scale, CURRENCIES.get(symbol), "percent" * (ending == "%")])]


def outcomes(sentence: str, chooser: random.Random) -> Iterator[tuple[str, str]]:
    """For each plain figure, what became of it, and the words around it."""
    tokens, spoken, spans = sentence.lower().split()[::-1], list[str](), []
    while tokens:
        if not (figure := FIGURE.fullmatch(token := tokens.pop())):
            spoken.append(token.strip(","))
            continue
        following = tokens[-1].strip(",") if tokens else ""
        scale = tokens.pop().strip(",") if SCALES.get(following, 0) > 1 else ""
        words = say(figure, scale, chooser)
        spans.append((len(spoken), len(spoken) + len(words), value(token, following)))
        spoken += words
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
