"""The files of a run: claiming them, and finding what a resumed run goes on from."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from simulator.errors import PathLike, ScenarioError, refusal
from simulator.results.files.destinations import TABLE_SUFFIXES, check_distinct, claimed, is_parquet
from simulator.results.files.sinks import parts, replacement
from simulator.results.files.stored import Provenance, Stored


@dataclass(frozen=True)
class Outputs:
    """The files that a run is to write."""

    records: Path | None = None
    events: Path | None = None
    clicks: Path | None = None
    resume: bool = False

    def earlier(self, path: Path | None, provenance: Provenance, trials: int) -> Stored | None:
        """What a resumed run goes on from: the result at a path, or else the unfinished one that is to replace it."""
        if not (self.resume and path and is_parquet(path) and parts(path)):
            return None
        try:
            return _start_of(path, provenance, trials)
        except ScenarioError:
            with suppress(ScenarioError):
                return _start_of(replacement(path), provenance, trials)
            raise


def _start_of(path: Path, provenance: Provenance, trials: int) -> Stored:
    stored = Stored(path)
    if differences := stored.provenance.differences(provenance):
        problem = f"this is another run than the one asked for ({differences})."
        raise refusal(path, f"{problem} Give the same scenario and seed, or another output.")
    if provenance.content != "events" and stored.trials > trials:
        raise refusal(path, f"this has {stored.trials:,} trials already, more than the {trials:,} asked for.")
    if not path.is_dir():
        raise refusal(path, "only a whole folder of parts can be resumed.")
    return stored


@contextmanager
def claimed_outputs(
    out: PathLike | None, events: PathLike | None, clicks: PathLike | None, force: bool, resume: bool
) -> Iterator[Outputs]:
    check_distinct(out, events, clicks)
    resumable = [path for path in (out, events, clicks) if path is not None and is_parquet(Path(path))]
    if resume and (not resumable or (out is not None and out not in resumable)):
        raise ScenarioError("only Parquet can be resumed, since it carries its scenario. Use --out NAME.parquet.")
    with ExitStack() as claims:

        def claim(path: PathLike | None) -> Path | None:
            may_exist = force or (resume and path in resumable)
            return None if path is None else claims.enter_context(claimed(path, TABLE_SUFFIXES, may_exist))

        yield Outputs(claim(out), claim(events), claim(clicks), resume)
