"""Section 3 of the paper, twice: from its formulas alone, and as an experiment built from objects.

The singlet is found as the null space of S². Both ways, the running correlation settles at −cos 10°.
"""

import numpy as np

import simulator
from simulator import paper

TRIALS = 2000
psi = paper.singlet()
A, B = paper.spin_pair(0, np.radians(10))

clock = simulator.Philox()
by_hand = np.array([paper.mu([A, B], paper.stamp(psi, clock.reading(1, tick, 0))) for tick in range(TRIALS)])

scenario = simulator.Scenario(
    devices=[
        simulator.Source("pair", particles=["a", "b"], state=psi),
        simulator.Detector("station", particles=["a", "b"], observables={"a": A, "b": B}),
    ],
    paths={"a": ["pair", "10 ns", "station"], "b": ["pair", "10 ns", "station"]},
    statistics={"c": "correlation(station.a, station.b)"},
)
result = scenario.run(trials=TRIALS, seed=1)

if __name__ == "__main__":
    from_formulas = paper.running_correlation(by_hand[:, 0], by_hand[:, 1])
    from_objects = paper.running_correlation(result["station.a"], result["station.b"])
    print("    i  formulas   objects")
    for i in (10, 100, 687, TRIALS):
        print(f"{i:5}  {from_formulas[i - 1]:8.4f}  {from_objects[i - 1]:8.4f}")
    print(f"exact  {paper.correlation(A, B, psi):8.4f}  {result.statistics['c'].exact:8.4f}")
