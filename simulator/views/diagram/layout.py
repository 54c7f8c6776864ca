"""Where each box, line and word of a diagram stands. Lengths are in points, and y runs downwards."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from simulator.clocks.ticks import format_ticks
from simulator.errors import listing, printable, shorten
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.views.diagram.arrangement import Arrangement, Flight, Loop

NAME_SIZE, DETAIL_SIZE = 10.5, 8.5
HALF_BOX, GAP, PADDING, FRAME_STEP, NOTE_HEIGHT = 14, 10, 6, 4, 17
# A longer diagram goes on in a further band below.
BAND_WIDTH = 860.0
# What a circuit's translation adds to the names of its operations and qubits.
_NUMBERING = re.compile(r"\bop\d+_|(?<=^init)_.*")


class Box(NamedTuple):
    """A device of some `kind`, or the frame of a loop if that is None."""

    left: float
    top: float
    right: float
    bottom: float
    kind: str | None


class Words(NamedTuple):
    """One line of text, by its centre."""

    x: float
    y: float
    text: str
    size: float


class Line(NamedTuple):
    """A wire, or the link between the parts of a device."""

    x: tuple[float, float]
    y: tuple[float, float]


@lru_cache(maxsize=4096)
def text_width(words: str, size: float) -> float:
    """A character that the font lacks counts as a square."""
    plain = "".join("W" if unicodedata.east_asian_width(it) in "WF" or ord(it) > 0x2BFF else it for it in words)
    font = FontProperties(family="DejaVu Sans", size=size)
    return 1.04 * text_to_path.get_text_width_height_descent(plain, font, ismath=False)[0] if plain else 0.0


def _depth(items: Sequence[object]) -> int:
    return max((1 + _depth(it.body) for it in items if isinstance(it, Loop)), default=0)


class Diagram:
    """The `boxes`, `lines` and `words` of a plan's diagram, within a `width` and a `height`."""

    def __init__(self, plan: Plan, band_width: float = BAND_WIDTH) -> None:
        arranged = Arrangement(plan)
        self._plan, self._band_width = plan, band_width
        self._wire = {particle: number for number, particle in enumerate(arranged.particles)}
        self._pitch = 2 * (HALF_BOX + FRAME_STEP * _depth(arranged.items)) + 6
        self._band_height = self._pitch * len(self._wire) + 14
        # Positions run along all bands as if they lay side by side. `_free` is where each wire has room again.
        self._free, self._ends = [0.0] * len(self._wire), [0.0] * len(self._wire)
        self._results: dict[str, float] = {}
        self.boxes: list[Box] = []
        self.lines: list[Line] = []
        self.words: list[Words] = []
        self._place(arranged.items)
        bands = int(max(self._free) // band_width) + 1
        self._draw_wires(bands, arranged.is_cut)
        self.left = min(it.x - text_width(it.text, it.size) / 2 for it in self.words) - 4
        self.height = bands * self._band_height - 14
        self.width = max(min(max(self._free) + GAP, band_width), self._draw_notes(arranged)) - self.left

    def _at(self, position: float, wire: float) -> tuple[float, float]:
        band, x = divmod(position, self._band_width)
        return x, band * self._band_height + (wire + 0.5) * self._pitch

    def _reserve(self, wires: range, width: float, earliest: float = 0) -> float:
        """The start of a free stretch on these wires, which lies within one band."""
        start = max(earliest, *self._free[wires.start : wires.stop]) + GAP / 2
        if start % self._band_width + width + GAP > self._band_width:
            start += self._band_width - start % self._band_width + GAP
        self._free[wires.start : wires.stop] = [start + width + GAP / 2] * len(wires)
        return start

    def _span(self, particles: Sequence[str]) -> tuple[list[int], range]:
        wires = sorted(self._wire[it] for it in particles if it in self._wire)
        return wires, range(wires[0], wires[-1] + 1)

    def _shown(self, words: str, limit: int) -> str:
        own = _NUMBERING.sub("", words) if self._plan.description.translate else words
        return shorten(" ".join(printable(own).split()), limit)

    def _place(self, items: Sequence[Flight | Step | Loop]) -> None:
        for item in items:
            if isinstance(item, Loop):
                self._place_loop(item)
            elif isinstance(item, Step):
                self._place_device(item)
            elif item.ticks:
                words, (wires, span) = format_ticks(item.ticks), self._span([item.particle])
                width = text_width(words, DETAIL_SIZE)
                x, y = self._at(start := self._reserve(span, width), wires[0])
                self.words.append(Words(x + width / 2, y - 7, words, DETAIL_SIZE))
                self._ends[wires[0]] = start + width

    def _detail(self, step: Step) -> str:
        when = getattr(step.apparatus.device, "when", None)
        if isinstance(when, str) and len(when) <= 22 and not self._plan.description.translate:
            return self._shown(f"if {when}", 26)
        # What a loop's `until` reads is said on its frame.
        if read := dict.fromkeys(step.awaits) if step.when or step.choose or step.controls else {}:
            return self._shown(f"reads {listing(read, 2)}", 26)
        return format_ticks(step.end - step.start) if step.end > step.start else ""

    def _place_device(self, step: Step) -> None:
        apparatus, (wires, span) = step.apparatus, self._span(step.apparatus.particles)
        name, detail, kind = self._shown(apparatus.name, 20), self._detail(step), apparatus.device.kind
        width = max(text_width(name, NAME_SIZE), text_width(detail, DETAIL_SIZE), 10) + 2 * PADDING
        start = self._reserve(span, width, max((self._results.get(it, 0) for it in step.awaits), default=0))
        self._results[apparatus.name] = start + width + GAP / 2
        # The box covers the first run of neighbouring wires. Any other wire gets a small one, and a link.
        covered = [wire for number, wire in enumerate(wires) if wire == wires[0] + number]
        (x, top), (_, bottom) = self._at(start, covered[0]), self._at(start, covered[-1])
        middle, y = x + width / 2, (top + bottom) / 2
        self.boxes.append(Box(x, top - HALF_BOX, x + width, bottom + HALF_BOX, kind))
        self.words.append(Words(middle, y - 5.5 * bool(detail), name, NAME_SIZE))
        self.words += [Words(middle, y + 7, detail, DETAIL_SIZE)] * bool(detail)
        for wire in wires:
            self._ends[wire] = start + width / 2
            if wire not in covered:
                own = self._at(start, wire)[1]
                self.lines.append(Line((middle, middle), (bottom, own)))
                self.boxes.append(Box(middle - 5, own - 5, middle + 5, own + 5, kind))

    def _place_loop(self, loop: Loop) -> None:
        wires, span = self._span(loop.particles)
        start = self._reserve(span, 0)
        self._place(loop.body)
        count = f"{'at most ' * (loop.until is not None)}× {loop.rounds:,}"
        until = "" if loop.until is None else self._shown(f"until {loop.until}", 30)
        width = max(text_width(count, NAME_SIZE), text_width(until, DETAIL_SIZE)) + PADDING
        end = self._reserve(span, width) + width
        x, y = self._at(end - (width + PADDING) / 2, span.start)
        self.words.append(Words(x, y - 8, count, NAME_SIZE))
        self.words += [Words(x, y + 8, until, DETAIL_SIZE)] * bool(until)
        half = HALF_BOX + FRAME_STEP * (1 + _depth(loop.body))
        for low, high in self._in_bands(start, end):
            (left, top), (right, bottom) = self._at(low, span.start), self._at(high, span[-1])
            self.boxes.append(Box(left, top - half, right, bottom + half, None))
        for wire in wires:
            self._ends[wire] = end

    def _in_bands(self, start: float, end: float) -> list[tuple[float, float]]:
        bands = range(int(start // self._band_width), int(end // self._band_width) + 1)
        return [(max(start, it * self._band_width), min(end, (it + 1) * self._band_width - 1)) for it in bands]

    def _draw_wires(self, bands: int, is_cut: bool) -> None:
        for particle, wire in self._wire.items():
            name = shorten(" ".join(printable(particle).split()), 12)
            for low, high in self._in_bands(0, max(self._free) if is_cut else self._ends[wire])[:bands]:
                (left, y), (right, _) = self._at(low, wire), self._at(high, wire)
                self.lines.append(Line((left, right), (y, y)))
                self.words.append(Words(-5 - text_width(name, NAME_SIZE) / 2, y, name, NAME_SIZE))

    def _draw_notes(self, arranged: Arrangement) -> float:
        """The key to the colours, and what lies on no wire. Gives how far they reach to the right."""
        x, self.height = 0.0, self.height + NOTE_HEIGHT + 4
        for kind in dict.fromkeys(box.kind for box in self.boxes if box.kind):
            y, width = self.height - NOTE_HEIGHT / 2, text_width(kind, DETAIL_SIZE)
            self.boxes.append(Box(x, y - 4, x + 8, y + 4, kind))
            self.words.append(Words(x + 12 + width / 2, y, kind, DETAIL_SIZE))
            x += width + 24
        plan, hidden = self._plan, len(self._plan.routes) - len(arranged.particles)
        watches = [f"{name} ({host})" for name, host in plan.watches.items()]
        notes = {
            f"drawn for each trial: {listing(plan.description.draws, 4)}": plan.description.draws,
            f"watches: {listing(watches, 3)}": watches,
            "The later devices are left out.": arranged.is_cut,
            f"{hidden:,} more particles are left out.": hidden,
        }
        for note in (self._shown(note, 90) for note, applies in notes.items() if applies):
            width, self.height = text_width(note, DETAIL_SIZE), self.height + NOTE_HEIGHT - 3
            self.words.append(Words(width / 2, self.height - NOTE_HEIGHT / 2, note, DETAIL_SIZE))
            x = max(x, width)
        return x
