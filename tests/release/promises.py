"""The record of what every later release keeps. `python -m tests.release.promises` adds to it.

A promise is a path, such as `command | settle | --month`. An input that may be left out has a second
promise, which ends in `optional`.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path

RECORD = Path(__file__).with_name("promises.txt")
_JOIN = " | "


@dataclass
class Surface:
    promises: set[str] = field(default_factory=set)
    demands: dict[str, str] = field(default_factory=dict)  # each required input, and what requires it

    def offer(self, *path):
        self.promises.add(promise := _JOIN.join(path))
        return promise

    def take(self, owner, name, *, required):
        promise = self.offer(owner, name)
        if required:
            self.demands[promise] = owner
        else:
            self.offer(promise, "optional")
        return promise

    def broken(self, recorded):
        """What a user of the recorded release would trip over."""
        gone = [f"No longer so: {promise}" for promise in recorded - self.promises]
        demanded = [
            f"Newly required: {promise}"
            for promise, owner in self.demands.items()
            if owner in recorded and promise not in recorded
        ]
        return sorted(gone + demanded)


def read_record(path=RECORD):
    return set(path.read_text("utf-8").splitlines())


def add_to_record(surface, path=RECORD):
    """Returns how many promises are new. A surface that breaks an old one is not recorded."""
    recorded = read_record(path) if path.exists() else set()
    if broken := surface.broken(recorded):
        sys.exit("\n".join([*broken, f"{path.name} is unchanged."]))
    path.write_text("".join(f"{promise}\n" for promise in sorted(surface.promises)), "utf-8")
    return len(surface.promises - recorded)


if __name__ == "__main__":
    from tests.release.surface import current_surface

    print(f"Added {add_to_record(current_surface()):,} promise(s) to {RECORD.name}.")
