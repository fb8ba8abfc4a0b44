"""Garbage is not collected during start-up: among numba's objects, that would double its time."""

import gc


def end_start_up() -> None:
    """Collect garbage again, before the user's code runs in earnest."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
