"""A detector of your own, which turns its axis according to all its earlier results.

Phase estimation: a gate turns a fresh probe by a secret angle, in turn 8, 4, 2 and 1 times over.
With the digits found so far taken off, each look reads the next binary digit for certain.
"""

import math

import simulator

DIGITS = 4
SECRET = 11


class Imprint(simulator.Gate):
    def adapt(self, visit: simulator.Visit) -> str:
        turns = SECRET / 2 ** (visit.number + 1)
        return f"rz({2 * math.pi * turns} rad) * H"


class Tracker(simulator.Detector):
    def adapt(self, visit: simulator.Visit) -> str:
        known = sum(2**place * visit.results[f"digit[{place}]"] for place in range(visit.number))
        angle = math.pi * known / 2**visit.number
        return f"(I - cos({angle})*X - sin({angle})*Y) / 2"


scenario = simulator.Scenario(
    devices=[
        simulator.Source("probe", state="ket('0')"),
        Imprint("imprint", unitary="H"),
        Tracker("digit", observable="(I - X) / 2"),
        simulator.Channel("reset", kraus="reset()"),
    ],
    paths={"q": ["probe", {"repeat": DIGITS, "path": ["imprint", "10 ns", "digit", "reset"]}]},
    statistics={"found": f"mean({' + '.join(f'{2**place}*digit[{place}]' for place in range(DIGITS))})"},
    name="Phase estimation",
)
result = scenario.run(trials=200)

if __name__ == "__main__":
    found = result.statistics["found"]
    print(f"The angle is {found.value:g} ± {found.error:g} sixteenths of a turn. The secret was {SECRET}.")
