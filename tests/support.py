"""What several tests need."""

import csv
import math
import sys
from pathlib import Path

import numpy as np

import simulator
from simulator.cli.options import COMPILING
from simulator.scenario.front import model_of

ROOT = Path(__file__).parent.parent
GALLERY = ROOT / "scenarios"
GALLERY_FILES = sorted([*GALLERY.glob("*.yaml"), *GALLERY.glob("*.qasm")])
EPR = GALLERY / "epr.yaml"
# The trials that tests take of the gallery's slowest files.
COSTLY = {"telegraph": 5000, "monitored-circuit": 5000, "photon-feedback": 400, "rabi-feedback": 400, "mollow": 2000}
COSTLY |= dict.fromkeys(("dispersive-readout", "tomography", "single-photons", "landau-zener"), 20_000)
WITHOUT_CLOSED_FORM = ("monitored-circuit", "photon-feedback", "rabi-feedback")
ENGINES = ("events", "compiled")
COMMAND = [sys.executable, "-m", "simulator"]


def without_compiling(err):
    """Whichever test runs first on a machine is told that kernels are being compiled."""
    return err.replace(f"{COMPILING}\n", "")


def gallery(name, **parameters):
    return simulator.load(GALLERY / f"{name}.yaml", parameters)


def plan_of(scenario):
    return model_of(scenario).plan


def one_qubit(path=("d",), state="ket('+')", statistics=None, top=None, **detectors):
    """One particle that passes detectors, given as name=keys."""
    return {
        "sources": {"s": {"state": state}},
        "detectors": detectors or {"d": {"observable": "Z"}},
        "paths": {"q": ["s", *path]},
        "statistics": statistics or {},
        **(top or {}),
    }


def is_near(count, trials, probability):
    """Within five standard deviations, on either side."""
    return abs(count - trials * probability) <= 5 * math.sqrt(trials * probability * (1 - probability)) + 1e-6


def agrees(estimate, exact):
    return abs(estimate.value - exact) <= 5 * estimate.error + 1e-9


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def random_unitary(generator, dimension):
    return np.linalg.qr(generator.normal(size=(dimension, dimension, 2)) @ [1, 1j])[0]


def random_state(generator, dimension):
    return random_unitary(generator, dimension)[0]


def random_observable(generator, values):
    basis = random_unitary(generator, len(values))
    return (basis * values) @ basis.conj().T


def random_kraus(generator, dimension, count):
    return list(random_unitary(generator, dimension * count)[:, :dimension].reshape(count, dimension, dimension))
