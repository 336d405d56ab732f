"""Writing a Whisper checkpoint as whisper.cpp reads it, with its matrices in 8 bits (`q8_0`)."""

import json
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

_MAGIC, _FLOAT, _HALF, _BYTES, _BLOCK = 0x67676D6C, 0, 1, 8, 32
# "Mostly q8_0", in version 2 of the quantised layouts.
_FILE_TYPE = 2007
_HEADER = (
    "vocab_size max_source_positions d_model encoder_attention_heads encoder_layers "
    "max_target_positions d_model decoder_attention_heads decoder_layers num_mel_bins"
)
# In the order in which they are applied.
_NAMES = {
    **{"model.": "", "layers.": "blocks.", "self_attn_layer_norm": "attn_ln", "self_attn": "attn"},
    **{"encoder_attn_layer_norm": "cross_attn_ln", "encoder_attn": "cross_attn", "final_layer_norm": "mlp_ln"},
    **{"q_proj": "query", "k_proj": "key", "v_proj": "value", "out_proj": "out", "fc1": "mlp.0", "fc2": "mlp.2"},
    **{"encoder.layer_norm": "encoder.ln_post", "decoder.layer_norm": "decoder.ln"},
    **{"embed_positions.weight": "positional_embedding", "embed_tokens": "token_embedding"},
}


def _integers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)


def _tensor(name: str, values: np.ndarray) -> bytes:
    for old, new in _NAMES.items():
        name = name.replace(old, new)
    kind, data = _FLOAT, values.astype("<f4").tobytes()
    if "conv" in name and values.ndim == 1:
        values = values[:, None]
    elif "conv" in name:
        kind, data = _HALF, values.astype("<f2").tobytes()
    elif values.ndim == 2 and "positional" not in name:
        blocks = values.reshape(-1, _BLOCK)
        scales = np.maximum(np.abs(blocks).max(axis=1, keepdims=True), 1e-20) / 127
        codes = np.rint(blocks / scales).astype(np.int8)
        kind, data = _BYTES, np.hstack([scales.astype("<f2").view(np.int8), codes]).tobytes()
    return _integers(values.ndim, len(name), kind, *values.shape[::-1]) + name.encode() + data


def write_ggml(find: Callable[[str], str], path: Path) -> None:
    from transformers import WhisperFeatureExtractor
    from transformers.convert_slow_tokenizer import bytes_to_unicode

    config, vocabulary = (json.loads(Path(find(name)).read_text()) for name in ("config.json", "vocab.json"))
    filters = WhisperFeatureExtractor(config["num_mel_bins"]).mel_filters.T.astype("<f4")
    byte_of = {letter: byte for byte, letter in bytes_to_unicode().items()}
    pieces = [bytes(map(byte_of.__getitem__, piece)) for piece in sorted(vocabulary, key=vocabulary.get)]
    with open(path, "wb") as file:
        file.write(_integers(_MAGIC, *(config[key] for key in _HEADER.split()), _FILE_TYPE))
        file.write(_integers(*filters.shape) + filters.tobytes() + _integers(len(pieces)))
        file.writelines(_integers(len(piece)) + piece for piece in pieces)
        file.writelines(_tensor(name, values) for name, values in load_file(find("model.safetensors")).items())
