"""Serves the live page of every gallery file from one process: /?file=chsh. Without a file it is the paper's page."""

from simulator.runs.model import load_model
from simulator.views.live.paper_page import PaperPage
from simulator.views.live.scenario_page import ScenarioPage
from simulator.views.live.server import serve


def open_page(document):
    names = [it.decode() for it in document.session_context.request.arguments.get("file", ())]
    model = load_model(names[0] if names else "epr-composite", {})
    page = (ScenarioPage if names else PaperPage)(document, model, 1, 2)
    # From the second trial on, the tables have errors and are at their widest.
    page.attempt(lambda: page.playback.advance(1))


serve(open_page, 0, lambda address: print(address, flush=True))
