"""Confidence beside PocketSphinx's: the ROC AUC of right against wrong words."""

import argparse
import difflib
import re

import pocketsphinx
import soundfile
from lexitree.decoder import Recognizer, read_test_set
from measuring import DEV
from scipy.stats import mannwhitneyu


def peer_words(decoder: pocketsphinx.Decoder, path: object) -> list[tuple[str, float]]:
    """Spelling and confidence."""
    decoder.start_utt()
    decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
    decoder.end_utt()
    spoken = [s for s in decoder.seg() or () if s.word[0] not in "<[+("]
    return [(re.sub(r"\(\d+\)$", "", s.word), s.prob) for s in spoken]


def auc(decoded: list[tuple[str, list[tuple[str, float]]]]) -> float:
    """From each utterance's reference and its words with their confidences."""
    confidences: dict[bool, list[float]] = {True: [], False: []}
    for reference, words in decoded:
        matcher = difflib.SequenceMatcher(None, [word for word, _ in words], reference.lower().split(), autojunk=False)
        right = {block.a + offset for block in matcher.get_matching_blocks() for offset in range(block.size)}
        for place, (_, confidence) in enumerate(words):
            confidences[place in right].append(confidence)
    return (
        mannwhitneyu(confidences[True], confidences[False]).statistic / len(confidences[True]) / len(confidences[False])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default=DEV)
    utterances = read_test_set(parser.parse_args().set)
    for name, arguments in {
        "default": {},
        "no-network": {"network": False},
        "wav2vec2": {"preset": "wav2vec2"},
    }.items():
        hear = Recognizer(**arguments).transcribe
        own = [(u.text or "", [(w.word, w.confidence) for w in hear(u.audio).words]) for u in utterances]
        print(f"{name}: ROC AUC {auc(own):.3f}", flush=True)
    peer = pocketsphinx.Decoder(loglevel="FATAL")
    other = [(u.text or "", peer_words(peer, u.audio.path)) for u in utterances]
    print(f"PocketSphinx: ROC AUC {auc(other):.3f}")


if __name__ == "__main__":
    main()
