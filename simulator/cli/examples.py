"""`simulate examples`."""

import sys

from simulator.formats import gallery


def perform(name: str | None) -> None:
    if name is not None:
        sys.stdout.buffer.write(gallery.example(name).read_bytes())
        return
    for stem, path in gallery.examples().items():
        print(f"{stem if path.suffix == '.yaml' else path.name:22}{gallery.title(path)}")
    print("\nTo start from one: simulate examples epr > mine.yaml && simulate mine.yaml")
