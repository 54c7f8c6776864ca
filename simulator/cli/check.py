from simulator.cli import options as o


def check(
    file: o.File,
    seed: o.Seed = None,
    settings: o.Settings = None,
    budget: o.ExactBudget = None,
    as_json: o.Json = False,
) -> None:
    """Validate a scenario, and show its topology, schedule and exact predictions."""
    from simulator.runs.running import trial_range, warn_of_reuse
    from simulator.views.summaries import check_data, show_check
    from simulator.views.terminal import Screen

    scenario = o.open_scenario(file, settings, budget)
    warn_of_reuse(scenario, *trial_range(scenario, None, seed, None))
    if as_json:
        o.print_json(check_data(scenario))
    else:
        show_check(Screen(), scenario)
