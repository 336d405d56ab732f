"""Pretrained CTC models of the wav2vec2 family, from a hub or a folder."""

__all__: list[str] = []
