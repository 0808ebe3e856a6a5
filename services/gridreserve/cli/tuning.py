"""Interpreter settings for a process that serves for a long time."""

import gc
import sys


def favour_latency() -> None:
    """Call once everything is imported."""
    # A transaction gives up the interpreter at each of hundreds of short calls into polars and the database.
    # By default it could wait 5 ms to get it back each time, while another thread builds a page.
    sys.setswitchinterval(0.0005)
    # A full collection stops every thread while it walks all that the libraries loaded.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
