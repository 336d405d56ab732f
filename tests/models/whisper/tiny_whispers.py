"""Tiny random Whisper models, saved by `transformers`, which is also the oracle."""

import json

import numpy as np
from tokenizers.pre_tokenizers import ByteLevel

MERGES = ["Ġ t", "h e", "Ġt he"]
PIECES = [*sorted(ByteLevel.alphabet()), *(merge.replace(" ", "") for merge in MERGES)]
NAMES = "endoftext startoftranscript en de yue translate transcribe startoflm startofprev nospeech notimestamps 0.00"
SPECIALS = {f"<|{name}|>": number for number, name in enumerate(NAMES.split(), len(PIECES))}
END, START = len(PIECES), len(PIECES) + 1
SHAPE = {
    "vocab_size": len(PIECES) + len(SPECIALS),
    "d_model": 128,
    "encoder_attention_heads": 2,
    "decoder_attention_heads": 2,
    "encoder_layers": 2,
    "decoder_layers": 2,
    "encoder_ffn_dim": 150,
    "decoder_ffn_dim": 200,
    "max_source_positions": 300,
    "max_target_positions": 64,
    **dict.fromkeys(("pad_token_id", "bos_token_id", "eos_token_id"), END),
    "decoder_start_token_id": START,
    "begin_suppress_tokens": None,
}


def random_whisper(**changes):
    """No gain is 1 and no bias is 0, and attention is sharp, so that a wrong step anywhere shows."""
    import torch
    from transformers import WhisperConfig, WhisperForConditionalGeneration

    torch.manual_seed(0)
    config = WhisperConfig(**SHAPE | changes, attn_implementation="eager")
    network = WhisperForConditionalGeneration(config).eval().requires_grad_(False)
    for name, values in network.named_parameters():
        if name.endswith("norm.weight"):
            values.uniform_(0.5, 1.5)
        elif "decoder.embed_positions" in name:
            values.normal_(0, 2)
        elif values.ndim == 1:
            values.normal_(0, 0.3)
        else:
            values.normal_(0, values[0].numel() ** -0.5 * (2 if "q_proj" in name or "embed" in name else 1))
    return network


def save(network, folder, *, old_tokenizer=False, generation=(), **options):
    network.save_pretrained(folder, **options)
    numbers = {piece: number for number, piece in enumerate(PIECES)}
    added = [{"id": number, "content": token} for token, number in SPECIALS.items()]
    files = {"vocab": numbers, "added_tokens": SPECIALS}
    if old_tokenizer:
        (folder / "merges.txt").write_text("\n".join(["#version: 0.2", *MERGES, ""]), "utf-8")
    else:
        files = {
            "tokenizer": {"added_tokens": added, "model": {"vocab": numbers, "merges": [m.split() for m in MERGES]}}
        }
    for name, content in (files | {"generation_config": {"is_multilingual": True, **dict(generation)}}).items():
        (folder / f"{name}.json").write_text(json.dumps(content, ensure_ascii=False), "utf-8")
    return folder


def spectra(frames, bands=80, seed=0):
    return np.random.default_rng(seed).uniform(-6, 1, (2 * frames, bands)).astype(np.float32)


def oracle(network, inputs, tokens, **options):
    """For `levelled` spectra, which are padded here."""
    import torch
    from lexitree.models.whisper.encoder import PADDING_LEVEL

    missing = 2 * network.config.max_source_positions - len(inputs)
    padded = np.pad(inputs, ((0, missing), (0, 0)), constant_values=PADDING_LEVEL)
    return network(torch.tensor(padded.T[None]), decoder_input_ids=torch.tensor([tokens]), **options)


def relative_error(found, wanted):
    """The median over rows, as a share of a row's distance from the mean row."""
    wanted = np.asarray(wanted)
    assert found.shape == wanted.shape
    return np.median(np.linalg.norm(found - wanted, axis=1) / np.linalg.norm(wanted - wanted.mean(axis=0), axis=1))
