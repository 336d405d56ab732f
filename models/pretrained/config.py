"""A model's JSON files, read and checked: its architecture, its preprocessing and its labels."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ...common.errors import LexitreeError, require
from ...common.files import read_text
from ..letters import BLANK_NAMES

# Gives the path of a model's file, or None if it has no such file.
FindFile: TypeAlias = Callable[[str], Path | None]

FAMILIES = ("wav2vec2", "hubert")
# Longer sums could overflow 32 bits.
MAX_WIDTH = 1 << 15
MAX_LAYERS = 128
MAX_LABELS = 1 << 16
_MAX_KERNEL = 1024
_MAX_CONVOLUTION_INPUTS = 4096
_SUPPORTED = "use a wav2vec2, XLS-R or HuBERT model that was fine-tuned with CTC"
_ACTIVATIONS = ("gelu", "gelu_python")
_UNSUPPORTED_PARTS = ("add_adapter", "adapter_attn_dim", "conv_pos_batch_norm")


class Architecture(NamedTuple):
    family: str
    channels: list[int]
    kernels: list[int]
    strides: list[int]
    has_convolution_biases: bool
    # Otherwise every convolution has a layer norm.
    has_group_norm: bool
    has_projection_norm: bool
    width: int
    inner_width: int
    heads: int
    layers: int
    position_taps: int
    position_groups: int
    # "Stable layer norm": a norm changes only what a block reads, and not the residual stream.
    pre_norm: bool
    epsilon: float
    outputs: int


class ProcessorConfig(NamedTuple):
    """What goes into the network, and what its outputs mean."""

    sample_rate: int
    normalises: bool
    labels: list[str]
    blank: int
    separator: int | None


def read_json(find: FindFile, name: str, remedy: str | None = None, *, verbatim: bool = False) -> dict[str, Any]:
    """The object in a file. A missing file is empty, unless there is a `remedy` to tell of."""
    path = find(name)
    if path is None:
        require(remedy is None, f"it has no {name}; {remedy}")
        return {}
    try:
        content = json.loads(read_text(path, verbatim=verbatim))
    except (ValueError, RecursionError):
        content = None
    require(isinstance(content, dict), f"{path} is not a JSON object; delete it and fetch it again")
    return content


def _is_within(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def read_architecture(find: FindFile) -> Architecture:
    """The defaults are those of `transformers`."""
    config = read_json(find, "config.json", _SUPPORTED)

    def check(key: str, default: Any, is_valid: Callable[[Any], bool], wanted: str) -> Any:
        value = config.get(key, default)
        require(is_valid(value), f"'{key}' in config.json is {str(value)[:60]}, but must be {wanted}")
        return value

    def number(key: str, default: int, most: int = MAX_WIDTH) -> int:
        return check(key, default, lambda value: _is_within(value, 1, most), f"from 1 to {most}")

    def numbers(key: str, default: list[int], most: int) -> list[int]:
        def is_valid(values: Any) -> bool:
            return isinstance(values, list) and 1 <= len(values) <= 16 and all(_is_within(v, 1, most) for v in values)

        return check(key, default, is_valid, f"a list of up to 16 numbers from 1 to {most}")

    def choice(key: str, *choices: Any) -> Any:
        return check(key, choices[0], choices.__contains__, " or ".join(map(json.dumps, choices)))

    family = config.get("model_type")
    require(family in FAMILIES, f"the architecture '{family}' is not supported; {_SUPPORTED}")
    for key in _UNSUPPORTED_PARTS:
        require(not config.get(key), f"models with '{key}' are not supported; {_SUPPORTED}")
    for key in ("hidden_act", "feat_extract_activation"):
        choice(key, *_ACTIVATIONS)
    found = Architecture(
        family=str(family),
        channels=numbers("conv_dim", [512] * 7, MAX_WIDTH),
        kernels=numbers("conv_kernel", [10, 3, 3, 3, 3, 2, 2], _MAX_KERNEL),
        strides=numbers("conv_stride", [5, 2, 2, 2, 2, 2, 2], 64),
        has_convolution_biases=choice("conv_bias", False, True),
        has_group_norm=choice("feat_extract_norm", "group", "layer") == "group",
        has_projection_norm=family != "hubert" or choice("feat_proj_layer_norm", True, False),
        width=number("hidden_size", 768),
        inner_width=number("intermediate_size", 3072),
        heads=number("num_attention_heads", 12),
        layers=number("num_hidden_layers", 12, MAX_LAYERS),
        position_taps=number("num_conv_pos_embeddings", 128, _MAX_KERNEL),
        position_groups=number("num_conv_pos_embedding_groups", 16),
        pre_norm=choice("do_stable_layer_norm", False, True),
        epsilon=check("layer_norm_eps", 1e-5, lambda v: type(v) is float and 1e-30 < v < 1, "between 0 and 1"),
        outputs=number("vocab_size", 32, MAX_LABELS),
    )
    _check_consistency(found)
    return found


def _check_consistency(found: Architecture) -> None:
    require(
        len(found.channels) == len(found.kernels) == len(found.strides),
        "'conv_dim', 'conv_kernel' and 'conv_stride' in config.json differ in length",
    )
    require(
        found.width % found.heads == found.width % found.position_groups == 0,
        "'hidden_size' in config.json must be a multiple of the attention heads and of the positional groups",
    )
    depths = [channels * taps for channels, taps in zip(found.channels, found.kernels[1:], strict=False)]
    reach = 1 + sum((taps - 1) * math.prod(found.strides[:layer]) for layer, taps in enumerate(found.kernels))
    require(
        max(reach, math.prod(found.strides), *depths) <= _MAX_CONVOLUTION_INPUTS
        and found.width // found.position_groups * found.position_taps <= MAX_WIDTH,
        "the convolutions in config.json are larger than any of this family's",
    )


def read_processor(find: FindFile, outputs: int) -> ProcessorConfig:
    preprocessor = read_json(find, "preprocessor_config.json") or read_json(find, "processor_config.json")
    if isinstance(preprocessor.get("feature_extractor"), dict):
        preprocessor = preprocessor["feature_extractor"]
    rate = preprocessor.get("sampling_rate", 16000)
    require(_is_within(rate, 4000, 192000), f"the preprocessor's 'sampling_rate' is {rate}, not from 4000 to 192000")
    labels = _read_labels(find, outputs)
    tokenizer = read_json(find, "tokenizer_config.json")

    def index(key: str, *usual: str) -> int | None:
        token = tokenizer.get(key)
        token = token.get("content") if isinstance(token, dict) else token
        return next((labels.index(label) for label in (token, *usual) if label in labels), None)

    named_blanks = [number for number, label in enumerate(labels) if label.lower() in BLANK_NAMES]
    blank = named_blanks[0] if named_blanks else index("pad_token", "<pad>", "[PAD]")
    if blank is None:
        blank = read_json(find, "config.json").get("pad_token_id", 0)
    require(_is_within(blank, 0, outputs - 1), "it names no blank; set 'pad_token' in tokenizer_config.json")
    separator = index("word_delimiter_token", "|", " ")
    require(separator != blank, "its blank is also its word separator; correct tokenizer_config.json")
    return ProcessorConfig(rate, bool(preprocessor.get("do_normalize", True)), labels, int(blank), separator)


def _read_labels(find: FindFile, outputs: int) -> list[str]:
    vocabulary = read_json(find, "vocab.json", _SUPPORTED)
    if len(vocabulary) < outputs:
        vocabulary = read_json(find, "added_tokens.json") | vocabulary
    labels: dict[int, str] = {}
    for label, index in vocabulary.items():
        if not _is_within(index, 0, MAX_LABELS) or index in labels:
            raise LexitreeError(f"vocab.json must give each label a number of its own, but does not for '{label}'")
        labels[index] = label
    # A tokenizer may add a few special tokens that the network lacks, or the other way round.
    named = sum(index < outputs for index in labels)
    require(
        named > 0 and max(outputs, len(labels)) - named <= 4,
        f"vocab.json has {len(labels)} labels, but the network has {outputs} outputs; are they of one model?",
    )
    return [labels.get(index, f"<unused{index}>") for index in range(outputs)]
