"""A brickwork of random gates on any number of qubits, each measured now and then. Run it with `python`.

Where measurements are rare, the entropy of half the chain grows with its length. Where they are frequent, it does not.
"""

from simulator import Detector, Gate, Scenario, Source, Watch


def brickwork(qubits: int, rate: float) -> Scenario:
    names = [f"q{n:02}" for n in range(qubits)]
    devices = [Gate("end", particles=names[:1], unitary="I")]
    devices += [Watch("half", after="end", particles=names[: qubits // 2], entropy=1)]
    paths = {}
    for n, name in enumerate(names):
        devices += [Source(f"s{n}", state="ket('0')"), Detector(f"m{n}", observable="Z", when=f"chance({rate})")]
        devices += [Gate(f"u{n}", particles=names[n : n + 2], unitary="haar(4)")] * (n + 1 < qubits)
        bonds = sorted((bond for bond in (n - 1, n) if 0 <= bond < qubits - 1), key=lambda bond: bond % 2)
        layer = [*(f"u{bond}" for bond in bonds), f"m{n}"]
        paths[name] = [f"s{n}", {"repeat": qubits, "path": layer}, *["1 ns", "end"] * (n == 0)]
    return Scenario(devices, paths, statistics={"entropy": "mean(half)"})


if __name__ == "__main__":
    entropies = {
        (qubits, rate): brickwork(qubits, rate).run(trials=100).statistics["entropy"]
        for rate in (0.05, 0.6)
        for qubits in (4, 8)
    }
    for (qubits, rate), entropy in entropies.items():
        print(f"{qubits} qubits, measured at a rate of {rate}: {entropy.value:.2f} ± {entropy.error:.2f} bits")
