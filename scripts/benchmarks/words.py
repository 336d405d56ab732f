"""Confidence and alignment beside PocketSphinx's: ROC AUC of right against wrong words, and word starts."""

import argparse
import difflib
import re

import numpy as np
import pocketsphinx
import soundfile
from lexitree.decoder import Aligner, Recognizer, read_test_set
from measuring import DEV, QUICK
from scipy.stats import mannwhitneyu


def peer_words(decoder: pocketsphinx.Decoder, path: object) -> list[tuple[str, float, float]]:
    """Spelling, start and confidence."""
    decoder.start_utt()
    decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
    decoder.end_utt()
    spoken = [s for s in decoder.seg() or () if s.word[0] not in "<[+("]
    return [(re.sub(r"\(\d+\)$", "", s.word), s.start_frame / 100, s.prob) for s in spoken]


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
    parser.add_argument("--set", default=DEV, help="for confidence")
    parser.add_argument("--align-set", default=QUICK)
    arguments = parser.parse_args()

    aligner, peer, gaps = Aligner(), pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL"), []
    for utterance in read_test_set(arguments.align_set):
        text = (utterance.text or "").lower()
        if all(map(peer.lookup_word, text.split())):
            peer.set_align_text(text)
            theirs, ours = peer_words(peer, utterance.audio.path), aligner.align(utterance.audio, text).words
            if len(theirs) == len(ours):
                gaps += [round(abs(word.start - start), 3) for word, (_, start, _) in zip(ours, theirs, strict=True)]
    print(
        f"{np.mean(np.array(gaps) <= 0.05):.1%} of {len(gaps)} aligned word starts are within 50 ms of PocketSphinx's"
    )

    recognizer = Recognizer()
    peer = pocketsphinx.Decoder(loglevel="FATAL")
    utterances = read_test_set(arguments.set)
    own = [(u.text or "", [(w.word, w.confidence) for w in recognizer.transcribe(u.audio).words]) for u in utterances]
    print(f"Lexitree: ROC AUC {auc(own):.3f}", flush=True)
    other = [(u.text or "", [(word, prob) for word, _, prob in peer_words(peer, u.audio.path)]) for u in utterances]
    print(f"PocketSphinx: ROC AUC {auc(other):.3f}")


if __name__ == "__main__":
    main()
