"""`simulate live`."""

import threading
import webbrowser

from simulator.cli.options import Options
from simulator.formats.gallery import example
from simulator.views.live.paper_page import PaperPage
from simulator.views.live.playback import Playback
from simulator.views.live.scenario_page import ScenarioPage
from simulator.views.live.server import serve


def perform(file: str | None, port: int, no_browser: bool, **shared: object) -> None:
    options = Options.of(shared | {"file": str(example("epr-composite")) if file is None else file})
    model = options.model()
    # Whatever is wrong with the first trial is said here, and not on a blank page.
    seed = Playback(model, options.seed, 0).seed
    pause_at = None if options.trials is None else options.request().trials_of(model.plan).total

    def announce(address: str) -> None:
        print(f"Serving {address} (Ctrl-C stops it)", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    page = PaperPage if file is None else ScenarioPage
    serve(lambda document: page(document, model, seed, pause_at), port, announce)
