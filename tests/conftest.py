import gc
import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, settings

from simulator.cli.main import main
from tests.support import without_compiling

# A thorough search, for use by hand: HYPOTHESIS_PROFILE=thorough pytest
_QUIET = {
    "deadline": None,
    "database": None,
    "phases": [Phase.explicit, Phase.generate],
    "suppress_health_check": list(HealthCheck),
}
settings.register_profile("quick", derandomize=True, max_examples=32, **_QUIET)
settings.register_profile("thorough", max_examples=1500, **_QUIET)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_modifyitems(items):
    """The browser's tests are the longest, and at the end they would leave the other workers idle."""
    items.sort(key=lambda item: "browser" not in item.fixturenames)


def pytest_collection_finish():
    # What has been imported stays, so the collector need not go through it again and again.
    gc.freeze()


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def simulate(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        return Finished(stop.value.code, out, without_compiling(err))

    return run
