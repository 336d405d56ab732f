"""One-pass lexicon-tree Viterbi beam search over score blocks and a word graph."""

__all__: list[str] = []
