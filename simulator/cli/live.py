from typing import Annotated

import typer

from simulator.cli import options as o


def live(
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="Default: the paper's experiment.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")] = 5006,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    trials: Annotated[str | None, typer.Option(metavar="N", help="Pause after so many trials.")] = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
) -> None:
    """Watch a scenario run in the browser."""
    import threading
    import webbrowser

    from simulator.formats.gallery import example
    from simulator.runs.running import trial_range
    from simulator.views.live.paper_page import PaperPage
    from simulator.views.live.playback import Playback
    from simulator.views.live.scenario_page import ScenarioPage
    from simulator.views.live.server import serve

    scenario = o.open_scenario(str(example("epr-composite")) if file is None else file, settings)
    # Whatever is wrong with the first trial is said here, and not on a blank page.
    checked_seed = Playback(scenario, seed, 0).seed

    pause_at = None if trials is None else trial_range(scenario, trials, seed, 0)[0]

    def announce(address: str) -> None:
        print(f"Serving {address} (Ctrl-C stops it)", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    page = PaperPage if file is None else ScenarioPage
    serve(lambda document: page(document, scenario, checked_seed, pause_at), port, announce)
