"""A Ramsey scan, simulated and printed as a laboratory would save it: python ramsey_scan.py > ramsey.csv"""

from pathlib import Path

import simulator

qubit = simulator.load(Path(__file__).with_name("ramsey.yaml"), {"detuning": "430 kHz", "T2": "4 us"})
print("delay (us),m,count")
for point in simulator.sweep(qubit, {"delay": "0.25us:6us:24"}, trials=200, seed=7).points:
    for row in point.result.outcomes["m"]:
        print(f"{point.parameters['delay'] * 1e6:g},{row['value']:g},{row['count']}")
