"""A Whisper model's JSON files, read and checked: the sizes of its network, and the rules of its decoding."""

from typing import Any, NamedTuple

from ...common.errors import require
from ..pretrained.config import FindFile, read_json

# Every Whisper model has heads of this size, and the attention kernels are built on it.
HEAD = 64
# The encoder gives a frame for every two spectra.
FRAME_SECONDS = 0.02
_MOST_WIDTH, _MOST_LAYERS, _MOST_TOKENS, _MOST_POSITIONS = 1 << 14, 128, 1 << 18, 4096


class Shape(NamedTuple):
    bands: int
    width: int
    encoder_layers: int
    encoder_inner_width: int
    decoder_layers: int
    decoder_inner_width: int
    # Of a full window.
    frames: int
    # The most tokens in a sequence, prompt included.
    positions: int
    tokens: int
    has_tied_embeddings: bool

    @property
    def heads(self) -> int:
        return self.width // HEAD


class Rules(NamedTuple):
    is_multilingual: bool
    # Tokens that are never written, and those that no text starts with.
    suppressed: list[int]
    suppressed_first: list[int]
    # The layer and the head of each cross-attention that follows the speech.
    alignment_heads: list[list[int]]


def _is_within(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def read_shape(find: FindFile) -> Shape:
    """The defaults are those of `transformers`."""
    config = read_json(find, "config.json", "name a Whisper model that transformers has saved")

    def number(key: str, default: int, low: int, high: int) -> int:
        value = config.get(key, default)
        require(_is_within(value, low, high), f"'{key}' in config.json is {value!s:.60}, not from {low} to {high}")
        return int(value)

    require(config.get("model_type") == "whisper", "it is not a Whisper model")
    activation = config.get("activation_function", "gelu")
    require(activation in ("gelu", "gelu_python"), f"the activation '{activation}' is not supported; only gelu is")
    shape = Shape(
        bands=number("num_mel_bins", 80, 16, 128),
        width=number("d_model", 384, HEAD, _MOST_WIDTH),
        encoder_layers=number("encoder_layers", 4, 1, _MOST_LAYERS),
        encoder_inner_width=number("encoder_ffn_dim", 1536, 1, 2 * _MOST_WIDTH),
        decoder_layers=number("decoder_layers", 4, 1, _MOST_LAYERS),
        decoder_inner_width=number("decoder_ffn_dim", 1536, 1, 2 * _MOST_WIDTH),
        frames=number("max_source_positions", 1500, 250, _MOST_POSITIONS),
        positions=number("max_target_positions", 448, 32, _MOST_POSITIONS),
        tokens=number("vocab_size", 51865, 256, _MOST_TOKENS),
        has_tied_embeddings=bool(config.get("tie_word_embeddings", True)),
    )
    for side in ("encoder", "decoder"):
        heads = number(f"{side}_attention_heads", 6, 1, _MOST_WIDTH)
        require(heads * HEAD == shape.width, f"its attention heads must have {HEAD} values each, as Whisper's have")
    return shape


def read_rules(find: FindFile, shape: Shape) -> Rules:
    """Older models keep these in config.json."""
    newer = read_json(find, "generation_config.json")
    config = read_json(find, "config.json") | {key: value for key, value in newer.items() if value is not None}

    def tokens(key: str) -> list[int]:
        listed = config.get(key) or []
        require(isinstance(listed, list), f"'{key}' in generation_config.json must be a list of tokens")
        return [token for token in listed if _is_within(token, 0, shape.tokens - 1)]

    # A distilled model may keep the list of its teacher, whose layers it lacks.
    every = [[layer, head] for layer in range(shape.decoder_layers) for head in range(shape.heads)]
    listed = config.get("alignment_heads")
    heads = [pair for pair in every if isinstance(listed, list) and pair in listed]
    return Rules(
        is_multilingual=bool(config.get("is_multilingual", shape.tokens >= 51865)),
        suppressed=tokens("suppress_tokens"),
        suppressed_first=tokens("begin_suppress_tokens"),
        alignment_heads=heads or every[shape.decoder_layers // 2 * shape.heads :],
    )
