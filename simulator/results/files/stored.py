"""Records stored as Parquet: what they say of their run, and reading them back."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simulator import limits
from simulator.errors import ScenarioError, refusal, unwarned
from simulator.experiment.description import PlainData
from simulator.experiment.plan import Plan
from simulator.language.constant.scope import Scope
from simulator.results.files import tables
from simulator.results.files.destinations import PART, is_parquet, whereabouts, whole_file
from simulator.results.files.seals import SEAL_KEY, check_seal, damage
from simulator.results.files.sinks import parts
from simulator.results.records import Records

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

METADATA_KEY, PLANNED_KEY = "phasestamp", "phasestamp.trials"
# A part of clicks may have no rows, so it says here which trials it covers.
RANGE_KEY = "phasestamp.range"


@dataclass(frozen=True)
class Provenance:
    """What stored records say of the run that made them.

    `own_classes` names the user's devices and clock, which `scenario` cannot express.
    """

    scenario: PlainData
    own_classes: dict[str, str]
    seed: int
    first: int
    engine: str
    content: str = "records"
    format: int = limits.FORMAT

    def metadata(self, planned: int) -> dict[str, str]:
        return {METADATA_KEY: json.dumps(asdict(self)), PLANNED_KEY: str(planned)}

    def differences(self, other: "Provenance") -> str:
        """What makes this another run than `other`, if anything does. The engine does not."""
        found = [f"its scenario differs in `{key}`" for key in _differing_keys(self.scenario, other.scenario)]
        found += [
            f"its {name} is {getattr(self, name)}, not {getattr(other, name)}"
            for name in ("seed", "first", "content", "own_classes")
            if getattr(self, name) != getattr(other, name)
        ]
        return "; ".join(found)


def _differing_keys(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Parameters are compared by value, since `10deg` is `10 deg`. The parts of a composite have an order."""
    # A title and a description change no record.
    keys = [key for key in {**then, **now} if key not in ("name", "description")]
    differing = [key for key in keys if then.get(key) != now.get(key)]
    if "parameters" in differing:
        with unwarned():
            old, new = (Scope(document.get("parameters")).parameters for document in (then, now))
        if old.keys() == new.keys() and all(old[name].equals(new[name]) for name in old):
            differing.remove("parameters")
    orders = (
        {name: list(keys.get("observables", ())) for name, keys in it.get("detectors", {}).items()}
        for it in (then, now)
    )
    return differing or ([] if next(orders) == next(orders) else ["detectors"])


class Stored:
    """A folder of parts, or one part. Opening checks each against its seal, and that all are one unbroken run.

    `trials` counts the trials, or the rows of a log of events, and `planned` the trials that the run was asked for.
    """

    def __init__(self, path: Path) -> None:
        self.path = path = whereabouts(path)
        self.parts = parts(path)
        if not self.parts:
            raise refusal(path, "there is no stored result here.")
        for entry in path.iterdir() if path.is_dir() else ():
            if is_parquet(entry) and entry.name[0] not in "._" and not PART.fullmatch(entry.name):
                raise refusal(entry, "this is no part of the run, but other readers would take it for one. Move it.")
        self.trials = self.planned = 0
        self._unsealed: list[Path] = []
        self._alike: set[bytes] = set()
        for part in self.parts:
            with self._opened(part) as file:
                self._add(part, file)

    def _add(self, part: Path, file: "ParquetFile") -> None:
        footer = file.metadata
        is_log, count = self.provenance.content == "events", footer.num_rows
        if self.provenance.content == "clicks":
            start, count = map(int, footer.metadata[RANGE_KEY.encode()].split())
        else:
            start = self.trials if is_log else footer.row_group(0).column(0).statistics.min
        if part == self.parts[0]:
            self.first = self.provenance.first if self.path.is_dir() and not is_log else start
        if start != self.first + self.trials:
            raise ScenarioError(f"this part starts at trial {start:,}, but {self.first + self.trials:,} comes next.")
        self.trials += count
        self.planned = int(footer.metadata.get(PLANNED_KEY.encode(), 0))
        if SEAL_KEY.encode() not in footer.metadata:
            self._unsealed.append(part)

    @contextmanager
    def _opened(self, part: Path) -> Iterator["ParquetFile"]:
        import pyarrow as pa
        from pyarrow import parquet

        try:
            content = part.read_bytes()
            is_sealed = check_seal(content)
            file = parquet.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
            if not is_sealed and SEAL_KEY.encode() in file.metadata.metadata:
                raise damage()
            self._check_run(file.metadata.metadata[METADATA_KEY.encode()])
            yield file
        except ScenarioError as error:
            raise refusal(part, error.problem) from None
        except (KeyError, TypeError, AttributeError, IndexError):
            raise refusal(part, "these are not records that Phasestamp wrote.") from None
        except (OSError, ValueError, pa.ArrowException) as error:
            raise refusal(part, f"cannot read this as Parquet: {error}") from None

    def _check_run(self, text: bytes) -> None:
        if text in self._alike:
            return
        described = json.loads(text)
        limits.check_format(described["format"])
        if not self._alike:
            self.provenance = Provenance(**described)
        elif differences := Provenance(**described).differences(self.provenance):
            raise ScenarioError(f"this part belongs to another run than {self.parts[0].name} ({differences}).")
        self._alike.add(text)

    def chunks(self, plan: Plan, count: int) -> Iterator[Records]:
        """The first so many trials. The folder may have been extended since a result was made from it."""
        following, stop = self.first, self.first + count
        for part in self.parts:
            if following < stop:
                with self._opened(part) as file:
                    records = tables.from_table(plan, file.read(), following)
                yield records.window(following, min(records.count, stop - following))
                following += records.count

    def upgrade(self) -> None:
        """Gives older parts the seal and the column types of new ones, since readers need one type for a column."""
        for part in reversed(self._unsealed):
            with self._opened(part) as file:
                content = tables.parquet_bytes(file.read(), self.provenance.metadata(self.trials))
            with whole_file(part) as target:
                target.write(content)
        self._unsealed = []
