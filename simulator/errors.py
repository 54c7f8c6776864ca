"""The error and the warning for bad input, and the helpers that locate and word them."""

import difflib
import importlib
import os
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import ModuleType

# More than any list of our own names. Only a scenario's generated names, such as its columns, can exceed it.
MOST_CHOICES = 100

PathLike = str | os.PathLike[str]
Key = tuple[str | int, ...]
Locator = Callable[[Key], str]
# For each key and topic, the warning about it, or None if it was found to be in order.
Doubts = dict[tuple[Key, str], str | None]

_key: ContextVar[Key] = ContextVar("key", default=())
_held: ContextVar[dict[str, None] | None] = ContextVar("held", default=None)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)
_doubts: ContextVar[Doubts | None] = ContextVar("doubts", default=None)
_locator: ContextVar[Locator | None] = ContextVar("locator", default=None)


@dataclass(frozen=True)
class Everywhere:
    """A locator that gives one place for every key."""

    place: str

    def __call__(self, key: Key) -> str:
        return self.place


class ScenarioError(ValueError):
    """Bad input. The message gives the file, line and key where they are known."""

    def __init__(self, problem: str, key: Key | None = None, place: str | None = None) -> None:
        self.problem = problem
        self.key = _key.get() if key is None else key
        self.place = _place_of(self.key) if place is None else place
        # All three are arguments, so that the error comes back whole from a worker.
        super().__init__(problem, self.key, self.place)

    def __str__(self) -> str:
        return _sentence(self.place, self.key, self.problem)


class WorkerError(RuntimeError):
    """A worker or the cluster was lost, through no fault of the input."""


class ScenarioWarning(UserWarning):
    """Input that runs, but perhaps not as its author meant."""


def refusal(path: PathLike, problem: str) -> ScenarioError:
    return ScenarioError(problem, (), os.fspath(path))


def warn(problem: str) -> None:
    key = _key.get()
    repeat_warning(_sentence(_place_of(key), key, problem))


def doubt(topic: str, problem: str | None) -> None:
    """A warning that is withdrawn if another visit of the same device finds no problem with that topic."""
    key, doubts = _key.get(), _doubts.get()
    if doubts is not None:
        doubts[key, topic] = doubts.get((key, topic)) or (problem and _sentence(_place_of(key), key, problem))
    elif problem:
        warn(problem)


@contextmanager
def held_doubts() -> Iterator[Doubts]:
    """Collects the doubts of one visit."""
    doubts: Doubts = {}
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)


def warn_of_lasting_doubts(visits: Iterable[Doubts]) -> None:
    lasting: Doubts = {}
    for doubts in visits:
        for about, sentence in doubts.items():
            lasting[about] = sentence and lasting.get(about, sentence)
    for sentence in filter(None, lasting.values()):
        repeat_warning(sentence)


def repeat_warning(sentence: str) -> None:
    """Gives one that was held, and has its place already."""
    if (said := _said.get()) is not None:
        if sentence in said:
            return
        said.add(sentence)
    if (held := _held.get()) is None:
        warnings.warn(sentence, ScenarioWarning, stacklevel=3)
    else:
        held[sentence] = None


class _At:
    """A context that adds to the key of errors. It is a class since a generator would slow loading."""

    def __init__(self, *key: str | int) -> None:
        self._key = key

    def __enter__(self) -> None:
        self._token = _key.set(_key.get() + self._key)

    def __exit__(self, *_: object) -> None:
        _key.reset(self._token)


# Errors and warnings raised inside belong to this key, below the enclosing one.
at = _At


@contextmanager
def located(locator: Locator | None) -> Iterator[None]:
    """Errors and warnings raised inside take their file and line from `locator`."""
    token = _locator.set(locator)
    try:
        yield
    except ScenarioError as error:
        # An error from a worker knows its key, but not the file.
        if locator and error.key and not error.place:
            raise ScenarioError(error.problem, error.key) from None
        raise
    finally:
        _locator.reset(token)


def current_key() -> Key:
    return _key.get()


@contextmanager
def held_warnings() -> Iterator[Iterable[str]]:
    """Collects the warnings inside, each once, in place of giving them. Other threads are not affected."""
    held: dict[str, None] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a run, each of whose chunks may find the same."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


def unwarned() -> AbstractContextManager[object]:
    """For building a scenario again, whose warnings the user has already seen."""
    return held_warnings()


def _place_of(key: Key) -> str:
    locator = _locator.get()
    return locator(key) if locator else ""


def _sentence(place: str, key: Key, problem: str) -> str:
    dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")
    return ": ".join(part for part in (place, shorten(dotted, 120), problem) if part)


def printable(text: str) -> str:
    """With control characters spelt out, since they could steer a terminal or reverse a line."""
    controls = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if c != "\n" and unicodedata.category(c) in controls else c for c in text)


def shorten(text: str, limit: int = 60) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def quote(found: object) -> str:
    """Something the user wrote, on one short line."""
    if isinstance(found, int) and found.bit_length() > 200:
        return f"a number of {found.bit_length()} bits"
    return f"`{shorten(' '.join(str(found).split()))}`"


def listing(items: Iterable[object], limit: int = 12) -> str:
    names = [shorten(str(item)) for item in items]
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of the known names, or else with all of them, the most alike first."""
    names = list(known)
    same_but_for_case = [other for other in names if other.lower() == name.lower()]
    nearest = same_but_for_case or difflib.get_close_matches(name[:100], names[:5000], n=1)
    if nearest:
        return f"Did you mean {quote(nearest[0])}?"
    alike = difflib.get_close_matches(name[:100], names[:5000], n=5, cutoff=0.45)
    return f"Choose from: {listing(dict.fromkeys([*alike, *names]), MOST_CHOICES)}." if names else "There are none."


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        problem = f'{purpose} needs the extra `{extra}`. Install it with: pip install "phasestamp[{extra}]"'
        raise ScenarioError(problem, key=(), place="") from None
