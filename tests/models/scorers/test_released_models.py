"""The first release's `compress` wrote these files, and its decoder heard these words with them."""

from pathlib import Path

import pytest
from lexitree.decoder import Recognizer

WORDS = {
    "baseline": "ca c ca bc",
    "svq": "b bc bc b b b",
    "kernels": "c",
    "csvq": "bc b",
    "scalar": "c ca bc",
    "select": "ca c ca c bc bc",
    "roughen": "c ca c bc",
    "continuous-svq": "bc ab",
    "continuous-scalar": "bc b ab",
    "continuous-select": "bc b b",
}


@pytest.mark.parametrize("name", WORDS)
def test_a_released_model_gives_the_same_words(name, sample, tmp_path):
    """The models are random, so the words turn on small differences in the scores."""
    (tmp_path / "words.dict").write_text("a A\nb B\nc C\nab A B\nbc B C\nca C A\n")
    (tmp_path / "loop.gram").write_text("#JSGF V1.0; grammar g; public <s> = (a|b|c|ab|bc|ca)+;")
    model = Path(__file__).parents[2] / "stored" / f"v1-{name}.npz"
    recognizer = Recognizer(am=model, grammar=tmp_path / "loop.gram", dictionary=tmp_path / "words.dict")
    assert recognizer.transcribe(sample).text == WORDS[name]
