"""Telling a pretrained model by its name, without loading anything."""

import os

HUB_PREFIX = "hf:"


def is_pretrained(name: object) -> bool:
    """Whether `name` is `hf:OWNER/NAME`, or a folder that looks like such a model and not like a Sphinx one."""
    if not isinstance(name, str | os.PathLike):
        return False
    if os.fspath(name).startswith(HUB_PREFIX):
        return True
    marks = ("config.json", "model.safetensors")
    return any(os.path.isfile(os.path.join(name, mark)) for mark in marks) and not os.path.exists(
        os.path.join(name, "mdef")
    )
