"""Tiny random models of the wav2vec2 family, saved by `transformers`, which is also the oracle."""

import json

import numpy as np

LABELS = ["é", "|", "a", "ж", "中", "'", "b", "[UNK]", "[PAD]"]
SHAPE = {
    "vocab_size": len(LABELS),
    "pad_token_id": len(LABELS) - 1,
    "conv_dim": [40, 24, 32, 19],
    "conv_kernel": [10, 3, 3, 2],
    "conv_stride": [5, 2, 2, 2],
    "hidden_size": 60,
    "intermediate_size": 100,
    "num_attention_heads": 3,
    "num_hidden_layers": 2,
    "num_conv_pos_embeddings": 16,
    "num_conv_pos_embedding_groups": 4,
}


def random_network(family="Wav2Vec2", **changes):
    """No gain is 1 and no bias is 0, and attention is sharp, so that a wrong step anywhere shows."""
    import torch
    import transformers

    torch.manual_seed(0)
    config = getattr(transformers, f"{family}Config")(**SHAPE | changes)
    network = getattr(transformers, f"{family}ForCTC")(config).eval().requires_grad_(False)
    for name, values in network.named_parameters():
        if name.endswith(("norm.weight", "original0")):
            values.uniform_(0.5, 1.5)
        elif values.ndim == 1:
            values.normal_(0, 0.3)
        else:
            values.normal_(0, values[0].numel() ** -0.5 * (1.4 if "q_proj" in name or "conv" in name else 1))
    return network


def save(network, folder, **options):
    network.save_pretrained(folder, **options)
    write_json(folder / "vocab.json", {label: index for index, label in enumerate(LABELS)})
    write_json(folder / "tokenizer_config.json", {"pad_token": "[PAD]", "word_delimiter_token": "|"})
    write_json(folder / "preprocessor_config.json", {"sampling_rate": 16000, "do_normalize": True})
    return folder


def write_json(path, content):
    path.write_text(json.dumps(content, ensure_ascii=False), "utf-8")


def change_json(path, **changes):
    write_json(path, json.loads(path.read_text("utf-8")) | changes)


def sound(count, seed=0):
    noise = np.random.default_rng(seed).standard_normal(count)
    return (0.1 * noise * (1.1 + np.sin(np.arange(count) / 300)) + 0.02).astype(np.float32)


def oracle(network, samples, normalise=True):
    import torch
    from transformers import Wav2Vec2FeatureExtractor

    inputs = Wav2Vec2FeatureExtractor(do_normalize=normalise)(samples, sampling_rate=16000).input_values
    return network(torch.tensor(np.array(inputs))).logits[0].log_softmax(-1).numpy()


def assert_close(found, wanted):
    """The error of 8 bits, as a share of the spread among a frame's labels."""
    assert (found.shape, found.dtype) == (wanted.shape, np.float32)
    errors = (found - wanted).std(axis=1) / wanted.std(axis=1).mean()
    assert errors.mean() < 0.04 and errors.max() < 0.15, (errors.mean(), errors.max())
