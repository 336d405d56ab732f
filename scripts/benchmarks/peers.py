"""Other neural recognizers, for the benchmarks to run in child processes, each with one thread.

`load(system)` gives a function from audio files to their texts. The first use converts the models, in a process of
its own so that no measure includes it. `python peers.py SYSTEM [FILE]...` does that ahead of time, and decodes files.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import platformdirs

CTC_MODEL = "facebook/wav2vec2-base-960h"
WHISPER_SIZES = ("tiny", "base", "small")
RATE = 16000
FOLDER = Path(platformdirs.user_cache_dir("lexitree-peers"))

Transcribe = Callable[[Any], str]


def hub_file(model: str, name: str) -> str:
    from huggingface_hub import hf_hub_download

    return hf_hub_download(model, name)


def convert_whisper(model: str, out: Path) -> None:
    from ctranslate2.converters import TransformersConverter

    extras = ["tokenizer.json", "preprocessor_config.json", "normalizer.json"]
    TransformersConverter(model, copy_files=extras).convert(str(out), quantization="int8", force=True)


def convert_to_ggml(model: str, out: Path) -> None:
    from whisper_ggml import write_ggml

    write_ggml(lambda name: hub_file(model, name), out / "model.bin")


def export_onnx(out: Path) -> None:
    import torch
    from transformers import Wav2Vec2ForCTC

    model: Any = Wav2Vec2ForCTC.from_pretrained(CTC_MODEL, attn_implementation="eager")
    axes = {"samples": {1: "samples"}, "logits": {1: "frames"}}
    names: dict[str, Any] = {"input_names": ["samples"], "output_names": ["logits"], "dynamic_axes": axes}
    torch.onnx.export(model.eval(), (torch.zeros(1, RATE),), out / "model.onnx", dynamo=False, **names)
    shutil.copy(hub_file(CTC_MODEL, "vocab.json"), out)


def quantise_onnx(out: Path) -> None:
    """Only the matrix products: onnxruntime's 8-bit convolutions, with one scale for a tensor, ruin this model."""
    from onnxruntime.quantization import QuantType, quantize_dynamic

    source = converted("onnx-float")
    quantize_dynamic(
        source / "model.onnx", out / "model.onnx", op_types_to_quantize=["MatMul"], weight_type=QuantType.QInt8
    )
    shutil.copy(source / "vocab.json", out)


def write_trigram(out: Path) -> None:
    from lexitree.lm import load_lm, save_lm

    save_lm(load_lm(), out / "en-us.arpa")


CONVERTERS: dict[str, Callable[[Path], None]] = {
    **{f"whisper-{size}": partial(convert_whisper, f"openai/whisper-{size}") for size in WHISPER_SIZES},
    **{f"ggml-{size}": partial(convert_to_ggml, f"openai/whisper-{size}") for size in WHISPER_SIZES},
    "onnx-float": export_onnx,
    "onnx-int8": quantise_onnx,
    "trigram": write_trigram,
}


def converted(name: str) -> Path:
    """The folder that one of the CONVERTERS fills. It gets its name only once it is whole."""
    if not (FOLDER / name).is_dir():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
            draft = Path(scratch, name)
            draft.mkdir()
            command = [sys.executable, __file__, "--convert", name, str(draft)]
            subprocess.run(command, check=True, stdin=subprocess.DEVNULL, stdout=sys.stderr)
            draft.rename(FOLDER / name)
    return FOLDER / name


def read_audio(path: str) -> Any:
    import soundfile
    import soxr

    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return samples.mean(axis=1) if rate == RATE else soxr.resample(samples.mean(axis=1), rate, RATE)


def standardised(samples: Any) -> Any:
    return (samples - samples.mean()) / (samples.var() + 1e-7) ** 0.5


def read_labels(folder: Path) -> list[str]:
    vocabulary = json.loads((folder / "vocab.json").read_text())
    return [label.lower() for label in sorted(vocabulary, key=vocabulary.get)]


def greedy(logits: Any, labels: list[str]) -> str:
    letters = (labels[label] for label, _ in groupby(logits.argmax(axis=1)))
    return " ".join("".join(letter for letter in letters if len(letter) == 1).replace("|", " ").split())


def onnx_logits(folder: Path) -> Callable[[Any], Any]:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(folder / "model.onnx", options, providers=["CPUExecutionProvider"])
    return lambda samples: session.run(None, {"samples": standardised(samples)[None]})[0][0]


def load_whisper(name: str) -> Transcribe:
    """Its fastest settings: greedy, told the language, with no timestamps and no second tries."""
    from faster_whisper import WhisperModel

    model = WhisperModel(str(converted(name)), device="cpu", compute_type="int8", cpu_threads=1)
    options = {"language": "en", "beam_size": 1, "temperature": 0.0, "without_timestamps": True}
    return lambda samples: "".join(segment.text for segment in model.transcribe(samples, **options)[0]).strip()


def load_onnxruntime() -> Transcribe:
    folder = converted("onnx-int8")
    logits, labels = onnx_logits(folder), read_labels(folder)
    return lambda samples: greedy(logits(samples), labels)


def load_pyctcdecode() -> Transcribe:
    """The float model and Lexitree's default trigram."""
    from pyctcdecode import build_ctcdecoder

    folder = converted("onnx-float")
    logits = onnx_logits(folder)
    decoder = build_ctcdecoder(read_labels(folder), str(converted("trigram") / "en-us.arpa"), alpha=0.5, beta=1.0)
    return lambda samples: decoder.decode(logits(samples))


NEURAL_PEERS: dict[str, Callable[[], Transcribe]] = {
    "whisper-tiny": lambda: load_whisper("whisper-tiny"),
    "whisper-base": lambda: load_whisper("whisper-base"),
    "onnxruntime": load_onnxruntime,
    "pyctcdecode": load_pyctcdecode,
}


def load(system: str) -> Callable[[list[str]], list[str]]:
    """A function from audio files to their texts, as the system writes them."""
    transcribe = NEURAL_PEERS[system]()
    return lambda paths: [transcribe(read_audio(path)) for path in paths]


def english_normaliser() -> Callable[[str], str]:
    """Whisper's own, which evens out numbers, contractions and spellings.

    Apply it to the references and to every system's texts, in the scoring process: it is slow to import.
    """
    from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

    return EnglishTextNormalizer(json.loads((converted("whisper-tiny") / "normalizer.json").read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", nargs="?", choices=NEURAL_PEERS)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--convert", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.convert:
        return CONVERTERS[arguments.convert[0]](Path(arguments.convert[1]))
    if not arguments.system:
        parser.error("name a system")
    for text in load(arguments.system)(arguments.files):
        print(text)


if __name__ == "__main__":
    main()
