"""When the commands let Python look for garbage.

Importing numba makes objects by the hundred thousand, and compiling by the million. Searching them again and again
would take a twentieth of a start.
"""

import gc

from ...common.progress import preparation_watchers


def collect_seldom() -> None:
    gc.set_threshold(200_000)
    preparation_watchers.append(_pause_while_preparing)


def collect_often() -> None:
    """For a server, once it has loaded. What is alive by then is never searched again."""
    if _pause_while_preparing in preparation_watchers:
        preparation_watchers.remove(_pause_while_preparing)
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(2000)


def _pause_while_preparing(step: str | None) -> None:
    if step:
        gc.disable()
    else:
        gc.freeze()
        gc.enable()
