import runpy
from itertools import product
from math import cos, erf, exp, factorial, pi, prod, radians, sin, sqrt
from operator import xor

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import simulator
from tests.support import COSTLY, GALLERY, GALLERY_FILES, WITHOUT_CLOSED_FORM, agrees, gallery

DARK = 1 - exp(-1e6 * 10e-9)
CLICK = DARK + (1 - DARK) * 0.2
POISSON = [1.7 ** (2 * n) / factorial(n) for n in range(8)]


def mean_wait(duration):
    """Until the first photon of an atom driven at twice its decay rate, if one comes. It tends to 9/4."""

    def density(t):
        return exp(-t / 2) * sin(sqrt(15) / 4 * t) ** 2

    return quad(lambda t: t * density(t), 0, duration, limit=200)[0] / quad(density, 0, duration, limit=200)[0]


def hardy(angle):
    return (sin(angle) * cos(angle) ** 2) ** 2 / (1 + cos(angle) ** 2)


def majority_is_right(flip, error):
    total = 0
    for events in product((0, 1), repeat=5):
        chance = prod(p if it else 1 - p for it, p in zip(events, (flip, flip, error, error, error), strict=True))
        hidden = 0, events[0], events[0] ^ events[1]
        total += chance * (sum(map(xor, hidden, events[2:])) < 2)
    return total


def landau_zener():
    def change(t, psi):
        return -0.5j * np.array([[200 * t, 10], [10, -200 * t]]) @ psi

    flipped = abs(solve_ivp(change, (-1, 1), [1 + 0j, 0], "DOP853", rtol=1e-12, atol=1e-13).y[1, -1]) ** 2
    assert flipped == pytest.approx(1 - exp(-pi / 4), abs=0.06)
    return flipped


def misread(signal, decay):
    """A qubit that decays after the share s of the time gives the mean current signal·(1 − 2s)."""

    def above(mean):
        return (1 + erf(mean / sqrt(2))) / 2

    decayed = quad(lambda s: decay * exp(-decay * s) * above(signal * (1 - 2 * s)), 0, 1)[0]
    return ((1 + exp(-decay)) * above(-signal) + decayed) / 2


SILENT = np.abs(expm(11 * (-1j * np.array([[0, 1, 0.025], [1, 0, 0], [0.025, 0, 0]]) - np.diag([0, 5, 0])))[:, 0]) ** 2
CLOSED_FORMS = {
    "epr": {"c": -cos(radians(10))},
    "epr-composite": {"c": -cos(radians(10))},
    "sine-clock": {"c": -0.5},
    "sine-clock-355": {"c": -0.5},
    "chsh": {"S": 2 * sqrt(2)},
    "stern-gerlach": {"arrives": 1 / 4, "down": 1 / 2},
    "zeno": {"survival": cos(pi / 32) ** 32, "flipped": (1 - cos(pi / 16) ** 16) / 2},
    "peres-mermin": {"total": 6},
    "leggett-garg": {"K": 3 / 2},
    "ghz": {"M": 4},
    "decay": {"seen": 0.6 * (1 - exp(-3)), "wait": 1 - 3 / (exp(3) - 1), "left": exp(-3) / (0.4 + 0.6 * exp(-3))},
    # At Ω = 2γ the steady rate is 4/9, and the start from the ground state costs 4/27.
    "antibunching": {"photons": 40 * 4 / 9 - 4 / 27, "wait": mean_wait(40)},
    # The shelf holds twice as much as the upper level, and the ground state 1 + (1.01/2)² times as much.
    "telegraph": {"dark": 2 / (4 + 1.01**2 / 4)},
    "heralded": {"heralds": 2 * exp(-0.5) * (1 - exp(-0.5)), "as_heralded": 1, "unsorted": 0},
    "weak-value": {"weak": cos(1.2) / (1 - sin(1.2) * exp(-1 / 200)), "usual": 0},
    "two-bobs": {"S1": 2 * sqrt(2) * 0.8, "S2": sqrt(2) * 1.6},
    "teleportation": {"fidelity": 1, "uncorrected": 1 / 4},
    "swapping": {"heralded": 2 * sqrt(2), "all": 0},
    "weak-collapse": {"coherence": (1 - 0.3**2) ** 10, "memory": 0.3**2, "foresight": 0.3},
    "photon-counting": {"right": 1, "counted": sum(n * p for n, p in enumerate(POISSON)) / sum(POISSON)},
    "bb84": {"sifted": 1 / 2, "error_rate": 1 / 4},
    "bb84-lossy": {"key_rate": CLICK / 2, "error_rate": (DARK / 2 + (1 - DARK) * 0.2 * 0.04 / 2) / CLICK},
    "phase-estimation": {"nearest": (sin(16 * pi * (0.3 - 5 / 16)) / (16 * sin(pi * (0.3 - 5 / 16)))) ** 2},
    "repeat-until-success": {"rounds": 4 / 3, "z": -1 / 3},
    "first-detection": {"looks": 4},
    "majority-readout": {"wrong": 10 * 0.1**3 - 15 * 0.1**4 + 6 * 0.1**5},
    "feedback-hold": {"held": exp(-0.1)},
    "gradual-collapse": {"height": 1 / 2, "coherence": sin(pi / 3) * (1 - 0.25**2) ** 5},
    "delft": {"S": 0.85 * 2 * sqrt(2)},
    "ramsey": {"fringe": 0.94 * exp(-0.1) * cos(0.2 * pi)},
    "hardy": {"never_1": 0, "never_2": 0, "never_3": 0, "paradox": hardy(radians(38.17))},
    "hindsight": {"at_once": 0.75, "later": majority_is_right(0.05, 0.25)},
    "landau-zener": {"flipped": landau_zener()},
    # From a separate program's solution of the master equation.
    "single-photons": {"photons": 0.7238124331269584, "g2": 0.04394559900750428 / 0.7238124331269584**2},
    "echo": {"ramsey": exp(-(1.5**2) / 2), "echoed": 1},
    "caught-jump": {"silent": SILENT.sum(), "halfway": SILENT[2] / SILENT.sum()},
    "repeater": {"coherence": sum(0.75 ** (n - 1) * (0.25 if n < 12 else 1) * exp(-n / 4) for n in range(1, 13))},
    "dispersive-readout": {"wrong": misread(2 * sqrt(0.4 * 3), 0.1)},
    "tomography": {
        "found_z": erf(sqrt(0.3)),
        "predicted_z": erf(sqrt(0.3)),
        "found_x": exp(-0.6),
        "predicted_x": exp(-0.6),
    },
    "mollow": {"field": -sqrt(2) * 2 * pi / (1 + 8 * pi**2)},
    "feedback": {"bell[0]": 1 / 2, "bell[1]": 1 / 2, "check[0]": 0},
}


@pytest.mark.parametrize(
    "path", [it for it in GALLERY_FILES if it.stem not in WITHOUT_CLOSED_FORM], ids=lambda path: path.stem
)
def test_closed_forms(path):
    statistics = simulator.load(path).run(trials=COSTLY.get(path.stem, 100_000), engine="compiled").statistics
    for name, exact in CLOSED_FORMS[path.stem].items():
        assert statistics[name].exact == pytest.approx(exact, abs=1e-9)
        assert agrees(statistics[name], exact)


def test_the_comparison_can_fail():
    assert not agrees(gallery("epr").run(trials=100_000, engine="compiled").statistics["c"], -cos(radians(12)))


def test_the_violation_ends_at_a_visibility_of_one_over_root_two():
    assert gallery("chsh", visibility="1/sqrt(2)").exact["S"] == pytest.approx(2)


def test_without_eve_the_key_is_clean():
    assert gallery("bb84", eavesdrop=0).run(trials=500).statistics["error_rate"].value == 0


def test_leggett_garg_at_another_angle():
    assert gallery("leggett-garg", angle=0.4).exact["K"] == pytest.approx(2 * cos(0.4) - 1 + 2 * sin(0.4) ** 2)


def test_the_paper_model_script(capsys):
    names = runpy.run_path(str(GALLERY / "paper_model.py"), run_name="__main__")
    exact = -cos(radians(10))
    assert agrees(names["result"].statistics["c"], exact)
    assert names["from_formulas"][-1] == pytest.approx(exact, abs=5 * sqrt((1 - exact**2) / names["TRIALS"]))
    assert "-0.9848   -0.9848" in capsys.readouterr().out


def test_the_adaptive_detector_script(capsys):
    runpy.run_path(str(GALLERY / "adaptive_detector.py"), run_name="__main__")
    assert "11 ± 0 sixteenths" in capsys.readouterr().out


def test_the_ramsey_scan_is_what_its_script_prints(capsys, simulate):
    runpy.run_path(str(GALLERY / "ramsey_scan.py"), run_name="__main__")
    assert capsys.readouterr().out == simulate("examples", "ramsey.csv").out


def test_photon_feedback_follows_a_filter_written_by_hand():
    result = gallery("photon-feedback").run(engine="compiled")
    n, a = np.arange(16), np.eye(16, k=1) * np.sqrt(np.arange(16))
    shift, target, reads = a.T - a, np.diag(n == 3) * 1.0, [np.cos(pi / 8 * (n - 1)), np.sin(pi / 8 * (n - 1))]
    for atoms, beliefs in zip(result["atom"][:5].astype(int), result["belief"], strict=False):
        amplitudes = np.sqrt([3**k / factorial(k) for k in range(16)])
        rho, kept = np.outer(amplitudes, amplitudes), np.sqrt(1 - 0.001 * n)
        for atom, belief in zip(atoms, beliefs, strict=True):
            rho = np.outer(kept, kept) * rho + 0.001 * a @ rho @ a.T
            rho *= 0.95 * np.outer(reads[atom], reads[atom]) + 0.05 * np.outer(reads[1 - atom], reads[1 - atom])
            rho /= rho.trace()
            assert belief == pytest.approx(rho[3, 3], abs=1e-7)
            move = expm(
                shift * (0.15 if rho[3, 3] < 0.05 else 0.07 * np.trace(rho @ (target @ shift - shift @ target)))
            )
            rho = move @ rho @ move.T
    assert result["truth[-1]"].mean() > 2.5 * result["truth[0]"].mean()


def test_feedback_holds_the_rabi_oscillation():
    held, free = (gallery("rabi-feedback", gain=it).run(engine="compiled")["z"][:, -1].mean() for it in (2, 0))
    assert held > 0.5 > 0.25 > abs(free)


def test_the_haar_circuit_script(capsys):
    found = runpy.run_path(str(GALLERY / "haar_circuit.py"), run_name="__main__")["entropies"]
    assert found[8, 0.05].value > found[4, 0.05].value + 0.8 > found[8, 0.6].value + 1
