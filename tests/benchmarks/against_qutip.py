"""Times the events engine on scenarios/epr.yaml, and a loop over QuTiP's `measure_observable` doing the same."""

import math

import qutip
from qutip.measurement import measure_observable
from timing import EPR, best, machine

import simulator

TRIALS = 2000


def qutip_loop() -> None:
    def spin(degrees: float) -> qutip.Qobj:
        return (math.cos(math.radians(degrees)) * qutip.sigmax() - math.sin(math.radians(degrees)) * qutip.sigmay()) / 2

    alice, bob = qutip.tensor(spin(0), qutip.qeye(2)), qutip.tensor(qutip.qeye(2), spin(10))
    singlet = qutip.singlet_state()
    for _ in range(TRIALS):
        measure_observable(measure_observable(singlet, alice)[1], bob)


def main() -> None:
    scenario = simulator.load(EPR)
    ours, theirs = (2 * TRIALS / best(run)[0] for run in (lambda: scenario.run(TRIALS, engine="events"), qutip_loop))
    print(f"{machine()}. Measurements a second: {ours:,.0f} against QuTiP's {theirs:,.0f}, or {ours / theirs:.1f}×.")


if __name__ == "__main__":
    main()
