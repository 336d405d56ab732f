"""Words for the clips that have no transcript. They are model-labelled: Whisper base hears them."""

import json
from collections.abc import Sequence
from pathlib import Path

from lexitree.decoder import Recognizer

# A wrong word mostly sounds like the right one, so a few do little harm.
_LEAST_MEAN_CONFIDENCE, _LEAST_CONFIDENCE, _FEWEST_WORDS = 0.8, 0.3, 3


def _heard(clips: Sequence[Path], journal: Path) -> dict[str, list[tuple[str, float]]]:
    """Each clip's words and their confidences. The journal lets a killed run go on."""
    lines = journal.read_text().splitlines(keepends=True) if journal.exists() else []
    lines = [line for line in lines if line.endswith("\n")]
    heard = dict(map(json.loads, lines))
    if missing := [clip for clip in clips if clip.name not in heard]:
        whisper = Recognizer(preset="whisper", language="en")
        with open(journal, "a", buffering=1) as file:
            file.truncate(sum(map(len, lines)))
            for clip in missing:
                heard[clip.name] = [(word.word, round(word.confidence, 3)) for word in whisper.transcribe(clip).words]
                print(json.dumps([clip.name, heard[clip.name]]), file=file)
    return heard


def labelled(clips: Sequence[Path], journal: Path) -> dict[Path, str]:
    """The text of the clips that the teacher is sure of."""
    heard, texts = _heard(clips, journal), {}
    for clip in clips:
        if len(heard[clip.name]) >= _FEWEST_WORDS:
            words, confidences = zip(*heard[clip.name], strict=True)
            if sum(confidences) >= _LEAST_MEAN_CONFIDENCE * len(words) and min(confidences) >= _LEAST_CONFIDENCE:
                texts[clip] = " ".join(words)
    return texts
