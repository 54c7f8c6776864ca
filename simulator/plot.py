"""The report's figures, as matplotlib calls. Each draws on `ax`, or on a new pyplot figure, and returns the figure."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.scenario.fit import Fit, fitted_of
from simulator.scenario.front import Result, Scenario, model_of, run_of
from simulator.scenario.studies import Sweep, grid_of
from simulator.views import click_figures, current_figures, curves, figures
from simulator.views.diagram import drawing
from simulator.views.fit import figures as fit_figures

__all__ = [
    "bloch", "clicks", "convergence", "count_rate", "distribution", "fit", "g2", "hidden_phases", "histogram",
    "observer", "profile", "raster", "readout", "series", "spectrum", "statistics", "sweep", "timeline", "topology",
    "traces", "trajectories", "waiting_times",
]  # fmt: skip


def topology(scenario: Scenario, ax: Axes | None = None) -> Figure:
    """A wire for each particle, with its devices in the order of steps and its loops as frames."""
    return drawing.topology(model_of(scenario).plan, ax)


def timeline(scenario: Scenario, ax: Axes | None = None) -> Figure:
    """When each step of a trial starts and completes."""
    return figures.timeline(model_of(scenario).plan, ax)


def statistics(result: Result, ax: Axes | None = None) -> Figure:
    """How far each statistic lies from its exact value, in σ."""
    return figures.statistics(run_of(result), ax)


def convergence(result: Result, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    """A statistic and its standard error as the trials add up."""
    return figures.convergence(run_of(result), statistic, ax)


def series(result: Result, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    """A series against the visit, with its error band and the exact line."""
    return curves.series(run_of(result), statistic, ax)


def distribution(result: Result, name: str | None = None, ax: Axes | None = None) -> Figure:
    """A distribution as bars, with a mark at each exact probability."""
    return curves.distribution(run_of(result), name, ax)


def trajectories(result: Result, watch: str | None = None, ax: Axes | None = None) -> Figure:
    """A watch in a few single trials, over its mean and the exact curve."""
    return curves.trajectories(run_of(result), watch, ax)


def bloch(result: Result, after: str | None = None, particle: str | None = None, ax: Axes | None = None) -> Figure:
    """A qubit's path on the Bloch sphere in the first trials. By default, that of the first watch on one qubit."""
    return curves.bloch(run_of(result), after, particle, ax)


def observer(result: Result, watch: str | None = None, trial: int | None = None, ax: Axes | None = None) -> Figure:
    """A watch along one trial, in the trial's own state and in the observer's."""
    return curves.observer(run_of(result), watch, trial, ax)


def clicks(result: Result, device: str | None = None, ax: Axes | None = None) -> Figure:
    """A monitor's clicks in the first trials, one trial to a row."""
    return click_figures.clicks(run_of(result), device, ax)


def count_rate(result: Result, device: str | None = None, ax: Axes | None = None) -> Figure:
    """A monitor's clicks a second, against the time in the trial."""
    return click_figures.count_rate(run_of(result), device, ax)


def waiting_times(result: Result, device: str | None = None, ax: Axes | None = None) -> Figure:
    """The density of the time from one click to the next."""
    return click_figures.waiting_times(run_of(result), device, ax)


def g2(
    result: Result, device: str | None = None, ax: Axes | None = None, *, jump: str | None = None,
    other_device: str | None = None, other_jump: str | None = None, period: object = None,
) -> Figure:  # fmt: skip
    """g²(τ) of a monitor's clicks. The keywords are those of `Result.g2`."""
    return click_figures.g2(run_of(result), device, ax, jump, other_device, other_jump, period)


def histogram(result: Result, column: str | None = None, ax: Axes | None = None) -> Figure:
    """The share of trials with each value of a column, beside its exact probability."""
    return figures.histogram(run_of(result), column, ax)


def raster(result: Result, ax: Axes | None = None) -> Figure:
    """The results of the first trials, by trial and step. White is no result."""
    return figures.raster(run_of(result), ax)


def sweep(sweep: Sweep, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    """Points with error bars on the exact curve, against the parameter with the most values."""
    return figures.sweep(grid_of(sweep), statistic, ax)


def fit(fit: Fit, column: str | None = None, ax: Axes | None = None) -> Figure:
    """The data over the fitted scenario's prediction, with the residuals below."""
    return fit_figures.data(fitted_of(fit), column, ax)


def profile(fit: Fit, parameter: str | None = None, ax: Axes | None = None) -> Figure:
    """The log-likelihood against one free parameter, at its greatest over the others."""
    return fit_figures.profile(fitted_of(fit), parameter, ax)


def hidden_phases(fit: Fit, device: str | None = None, ax: Axes | None = None) -> Figure:
    """How the hidden phases of a device's real results are spread. If the scenario is right, evenly."""
    return fit_figures.hidden_phases(fitted_of(fit), device, ax)


def traces(result: Result, current: str | None = None, ax: Axes | None = None) -> Figure:
    """A current in single trials, over its mean."""
    return current_figures.traces(run_of(result), current, ax)


def readout(result: Result, current: str | None = None, ax: Axes | None = None) -> Figure:
    """The histogram of a current's mean over each trial, or the I–Q plane of a heterodyne pair."""
    return current_figures.readout(run_of(result), current, ax)


def spectrum(result: Result, current: str | None = None, ax: Axes | None = None) -> Figure:
    """The power of a current against frequency, with the exact curve."""
    return current_figures.spectrum(run_of(result), current, ax)
