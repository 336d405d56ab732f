"""The shipped networks.

errors       each preset's WER on read and on real speech, and how true its confidences are
speed        the small network's time beside onnxruntime's
fine-tuning  what ten minutes of one voice gain; --set lists a quarter of an hour of it, or more
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

from measuring import COMMON_VOICE, DATA, DEV, OTHER, QUICK, table, use_one_core

WEIGHTS = Path(__file__).parents[2] / "models/network/en-us-small.npz"


def errors(systems: list[str]) -> None:
    import jiwer
    import numpy as np
    from lexitree.decoder import Recognizer, read_test_set
    from peers import english_normaliser
    from presets import OURS

    normalise, rows = english_normaliser(), []
    sets = [DEV, OTHER, COMMON_VOICE, *(DATA / f"speech/real/{name}.tsv" for name in ("calls", "meetings", "talks"))]
    for system in systems:
        recognizer, row = Recognizer(**OURS[system]), [system]
        for path in sets:
            utterances = read_test_set(path)
            heard = [recognizer.transcribe(utterance.audio) for utterance in utterances]
            counts = jiwer.process_words(
                [normalise(u.text or "") for u in utterances], [normalise(h.text) for h in heard]
            )
            right = counts.hits / (counts.hits + counts.substitutions + counts.insertions)
            confidence = np.mean([word.confidence for one in heard for word in one.words])
            row.append(f"{100 * counts.wer:.1f} ({confidence - right:+.2f})")
        rows.append(row)
    print("WER % through Whisper's normaliser (the mean confidence, less the share of words that are right)\n")
    print(table(["System", "dev", "other", "Common Voice", "calls", "meetings", "talks"], rows), end="")


def onnx_session(folder: Path) -> Any:
    """The same layers, with 8-bit matrix products. Only its time is of interest, so the look-ahead is left out."""
    import numpy as np
    import onnxruntime
    import torch
    from onnxruntime.quantization import QuantType, quantize_dynamic
    from torch.nn import functional

    stored = {name: torch.tensor(array) for name, array in np.load(WEIGHTS).items()}
    layers = {
        n: stored[f"{n}.codes"] * stored[f"{n}.scales"][..., None] for n in ("stem", "up", "down", "head", "output")
    }

    class Layers(torch.nn.Module):
        def forward(self, steps: Any) -> Any:
            def linear(x: Any, name: str, block: Any = ...) -> Any:
                return x @ layers[name][block].T.contiguous() + stored[f"{name}.biases"][block]

            def normed(x: Any) -> Any:
                return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + 1e-5)

            x = linear(steps, "stem")
            for block, taps in enumerate(stored["taps"]):
                mixed = functional.conv1d(functional.pad(x.T[None], (6, 0)), taps.T[:, None], groups=len(taps.T))[0].T
                x = x + linear(functional.gelu(linear(normed(mixed), "up", block)), "down", block)
            return linear(linear(normed(x), "head").reshape(-1, layers["output"].shape[1]), "output")

    axes: dict[str, Any] = {"input_names": ["steps"], "dynamic_axes": {"steps": {0: "count"}}}
    torch.onnx.export(Layers(), (torch.zeros(9, 640),), folder / "float.onnx", dynamo=False, **axes)
    quantize_dynamic(
        folder / "float.onnx", folder / "8.onnx", op_types_to_quantize=["MatMul"], weight_type=QuantType.QInt8
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(folder / "8.onnx", options)


def speed(folder: Path) -> None:
    import numpy as np
    from lexitree.decoder import Recognizer, read_test_set

    recognizer, session, totals = Recognizer(preset="fast"), onnx_session(folder), np.zeros(3)
    recognizer.warm_up()
    for utterance in read_test_set(QUICK):
        heard = recognizer.transcribe(utterance.audio)
        steps = np.random.default_rng(0).normal(size=(int(25 * heard.audio_seconds), 640)).astype(np.float32)
        began = time.thread_time()
        session.run(None, {"steps": steps})
        totals += [heard.timings.acoustic, time.thread_time() - began, heard.audio_seconds]
    rows = [
        ["Lexitree, with its log mels", f"{totals[0] / totals[2]:.4f}"],
        ["onnxruntime", f"{totals[1] / totals[2]:.4f}"],
    ]
    print(table(["Network", "RTF"], rows), end="")


def fine_tuning(voice: Path, small: bool) -> None:
    """The set's first ten minutes are trained on, and the rest is scored."""
    import jiwer
    import numpy as np
    from lexitree.decoder import Recognizer, read_test_set, train_network
    from peers import english_normaliser

    utterances, preset, normalise = read_test_set(voice), "fast" if small else "default", english_normaliser()
    shipped = Recognizer(preset=preset)
    before = [shipped.transcribe(utterance.audio) for utterance in utterances]
    count = int(np.searchsorted(np.cumsum([heard.audio_seconds for heard in before]), 600))
    result = train_network(utterances[:count], small=small)
    tuned = Recognizer(am=result.model, preset=preset)
    after = [tuned.transcribe(utterance.audio) for utterance in utterances[count:]]
    said = [normalise(utterance.text or "") for utterance in utterances[count:]]
    rows = [
        [name, len(" ".join(said).split()), f"{100 * jiwer.wer(said, [normalise(one.text) for one in heard]):.1f}"]
        for name, heard in (("Shipped", before[count:]), ("Fine-tuned", after))
    ]
    print(table([f"Network; {result.frames / 6000:.1f} minutes aligned", "Words", "WER %"], rows), end="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=("errors", "speed", "fine-tuning"))
    parser.add_argument("systems", nargs="*", default=["fast", "default", "accurate"], help="for errors")
    parser.add_argument("--small", action="store_true", help="fine-tune the small network")
    parser.add_argument("--set", type=Path, help="the voice to fine-tune on; no development speaker's")
    arguments = parser.parse_args()
    use_one_core()
    if arguments.measure == "errors":
        return errors(arguments.systems)
    if arguments.measure == "fine-tuning":
        return fine_tuning(arguments.set or parser.error("fine-tuning needs --set"), arguments.small)
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))


if __name__ == "__main__":
    main()
