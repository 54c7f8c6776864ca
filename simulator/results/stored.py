"""Records stored as Parquet: what they say of their run, and reading them back."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from simulator import limits
from simulator.errors import ScenarioError
from simulator.experiment.plan import Plan
from simulator.results.destinations import parts, refusal
from simulator.results.records import Records

METADATA_KEY = "phasestamp"


@dataclass(frozen=True)
class Provenance:
    """`own_classes` names the user's devices and clock, which `scenario` cannot express."""

    scenario: dict[str, Any]
    own_classes: dict[str, str]
    seed: int
    first: int
    engine: str
    content: str = "records"
    format: int = limits.FORMAT

    def metadata(self) -> dict[str, str]:
        return {METADATA_KEY: json.dumps(asdict(self))}


class Stored:
    """A folder of parts, or one part. Records in it must be consecutive trials of one run."""

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.path = path
        self.parts = parts(path)
        if not self.parts:
            raise refusal(path, "there is no stored result here.")
        self.trials = 0
        runs = set()
        for part in self.parts:
            with _reading(part):
                footer = parquet.read_metadata(part)
                described = json.loads(footer.metadata[METADATA_KEY.encode()])
                limits.check_format(described["format"])
                self.provenance = Provenance(**described)
                start = footer.row_group(0).column(0).statistics.min
            runs.add((self.provenance.seed, self.provenance.first, self.provenance.scenario.get("name")))
            if part == self.parts[0]:
                self.first = start
            if len(runs) > 1:
                raise refusal(part, "this part belongs to another run than those before it.")
            if self.provenance.content == "records" and start != self.first + self.trials:
                raise refusal(
                    part, f"this part starts at trial {start:,}, but {self.first + self.trials:,} comes next."
                )
            self.trials += footer.num_rows

    def chunks(self, plan: Plan, seed: int, first: int, count: int) -> Iterator[Records]:
        """The trials that a result expects here. The folder may have been extended or replaced since."""
        from pyarrow import parquet

        from simulator.results.tables import from_table

        if (seed, first) != (self.provenance.seed, self.first) or count > self.trials:
            raise refusal(self.path, "this now holds another run. Open it again.")
        for part in self.parts:
            with _reading(part), parquet.ParquetFile(part) as file:
                records = from_table(plan, file.read())
            if records.first >= first + count:
                return
            yield records


@contextmanager
def _reading(part: Path) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise refusal(part, error.problem) from None
    except (KeyError, TypeError, AttributeError, IndexError):
        raise refusal(part, "these are not records that Phasestamp wrote.") from None
    except (OSError, ValueError) as error:
        raise refusal(part, f"cannot read this as Parquet: {error}") from None
