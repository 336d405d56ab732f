"""Boosting: the gain in recall of a set's rare names and terms, the cost to other words, and the time to apply it."""

import argparse
import math
import random
import time
from collections import Counter
from collections.abc import Sequence

from measuring import DEV, note, table, use_one_core

# Less likely than this, or unknown, a word is rare. The decoys are rare words that nobody says.
RARE_PROBABILITY, DECOYS = 1e-6, 1000


def row(references: Sequence[list[str]], results: Sequence[list[str]], rare: set[str], listed: set[str]) -> list[str]:
    from lexitree.decoder import count_errors

    said, found, false_alarms, errors = Counter[bool](), Counter[bool](), 0, Counter[bool]()
    for reference, result in zip(references, results, strict=True):
        said.update(word in rare for word in reference)
        found.update(word in rare for word in (Counter(reference) & Counter(result)).elements())
        false_alarms += sum(word in listed for word in (Counter(result) - Counter(reference)).elements())
        errors[rare.isdisjoint(reference)] += count_errors(" ".join(reference), " ".join(result)).errors
    plain_words = sum(len(reference) for reference in references if rare.isdisjoint(reference))
    return [
        f"{found[True] / said[True]:.1%} of {said[True]}",
        f"{found[False] / said[False]:.1%}",
        str(false_alarms),
        f"{errors.total() / said.total():.1%}",
        f"{errors[True] / plain_words:.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default=DEV)
    parser.add_argument("--every", type=int, default=3, help="take one utterance in so many")
    arguments = parser.parse_args()
    use_one_core()
    from lexitree.decoder import Recognizer, read_test_set
    from lexitree.lm import load_lm

    utterances = read_test_set(arguments.set)[:: arguments.every]
    references = [(utterance.text or "").lower().split() for utterance in utterances]
    model, spoken = load_lm(), {word for reference in references for word in reference}
    unigrams = zip(model.words, model.levels[0].log_prob, strict=True)
    common = {word for word, log_prob in unigrams if log_prob > math.log(RARE_PROBABILITY)}
    rare, plain = spoken - common, Recognizer()
    decoys = random.Random(0).sample(sorted(plain.vocabulary - common - spoken), DECOYS)
    pairs = {" ".join(words[at - 1 : at + 1]) if at else words[0] for words in references for at in range(len(words))}
    conditions = {
        "None": {},
        "Unknown ones added": {"words": dict.fromkeys(sorted(rare - plain.vocabulary))},
        "Boosted": {"boost": sorted(rare)},
        "Boosted with the word before": {"boost": sorted(pair for pair in pairs if pair.split()[-1] in rare)},
        f"Boosted among {DECOYS:,} decoys": {"boost": sorted(rare) + decoys},
    }
    plain.with_words({"lexitree": None})  # The guesser is learnt once, and not timed.
    rows = []
    for name, changes in conditions.items():
        note(name)
        began = time.process_time()
        recognizer = plain.with_words(**changes)
        seconds = time.process_time() - began
        results = [recognizer.transcribe(utterance.audio).text.split() for utterance in utterances]
        rows.append([name, *row(references, results, rare, rare | set(decoys)), f"{seconds:.2f}"])
    header = ["Rare words", "Their recall", "Others' recall", "False alarms", "WER", "WER where none is said", "Load s"]
    print(f"{len(utterances)} utterances, {len(rare)} rare words\n\n{table(header, rows)}", end="")


if __name__ == "__main__":
    main()
