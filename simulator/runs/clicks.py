"""The clicks of a finished run: those that it kept, or else those of a replay."""

from simulator.errors import ScenarioError, unwarned
from simulator.results.clicks import Clicks
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.running import MOST_KEPT_CLICKS, execute


def clicks_of(run: Run, trials: int | None = None) -> Clicks:
    """Of all its trials, or of the first so many."""
    count = run.trials if trials is None else trials
    if run.clicks is not None:
        return run.clicks if count == run.trials else run.clicks.in_order(run.first, count)
    with unwarned():
        request = Request(count, run.seed, run.first, run.engine)
        clicks = execute(run.model, request, keep_records=False, keep_clicks=True).clicks
    if clicks is None:
        raise ScenarioError(
            f'there are more than {MOST_KEPT_CLICKS:,} clicks to hold. Stream them with run(clicks="NAME.parquet").'
        )
    return clicks
