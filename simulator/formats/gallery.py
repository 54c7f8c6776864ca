"""The bundled scenarios."""

import os
import re
from pathlib import Path

from simulator.errors import ScenarioError, quote, suggest, warn


def examples() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel carries the gallery inside the package. In a checkout, it lies beside it.
    folder = package / "gallery" if (package / "gallery").is_dir() else package.parent / "scenarios"
    paths = (path for path in folder.iterdir() if path.suffix in (".yaml", ".qasm", ".py"))
    return {path.stem: path for path in sorted(paths, key=lambda path: (path.suffix != ".yaml", path.stem))}


def example(name: str) -> Path:
    known = examples()
    data = next(iter(known.values())).with_name(Path(name).name or "none")
    if data.suffix == ".csv" and data.is_file():
        return data
    if (stem := Path(name).stem) not in known:
        raise ScenarioError(f"there is no example {quote(name)}. {suggest(stem, known)}")
    return known[stem]


def bundled(name: str) -> Path | None:
    """The example that a name such as `chsh` or `chsh.yaml` stands for, if no such file exists."""
    if os.path.isfile(name):
        return None
    path = examples().get(Path(name).stem)
    return path if path and name in (path.stem, path.name) else None


def scenario_file(name: str) -> Path:
    """The file of that name, or else the example."""
    path = bundled(name)
    if path and name == path.name:
        warn(f"there is no file {quote(name)} here, so this is the bundled example {quote(path.stem)}.")
    if not path and re.fullmatch(r"[\w-]+", name) and not os.path.exists(name):
        advice = suggest(name, examples())
        if advice.startswith("Did"):
            raise ScenarioError(f"there is no such file, and no such example. {advice}", (), name)
    return path or Path(name).expanduser()


def data_file(name: str, scenario: str) -> str:
    """The file of that name, or else the data that come with the example `scenario`."""
    path = bundled(scenario)
    data = path and path.with_suffix(".csv")
    return str(data) if data and name == data.name and data.is_file() and not os.path.exists(name) else name


def title(path: Path) -> str:
    """A scenario's name, or else the first sentence of the file."""
    text = path.read_text(encoding="utf-8")
    named = re.search(r"^name: (.*)", text, re.MULTILINE)
    return named[1] if named else re.split(r"[.:,]", text.lstrip('/" '), maxsplit=1)[0]
