"""`simulate check`."""

from simulator.cli.options import Options, print_json
from simulator.experiment.readings import warn_of_reuse
from simulator.views.summaries import check_data, show_check
from simulator.views.terminal import Screen


def perform(**shared: object) -> None:
    options = Options.of(shared)
    model = options.model()
    warn_of_reuse(model.plan, *options.request().trials_of(model.plan))
    print_json(check_data(model)) if options.as_json else show_check(Screen(), model)
