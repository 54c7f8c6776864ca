"""Random scenarios that use every key of the file format."""

import math
import re

import numpy as np
from hypothesis import strategies

from tests.support import random_kraus, random_observable, random_state, random_unitary

VISIT = re.compile(r"\[\d+\]")


def scenarios(**options):
    return strategies.integers(0, 2**32).map(lambda seed: _Maker(seed, **options).document)


class _Maker:
    """`linked` allows dead time and shared dark clicks, `any_clock` the sine, `continuous` monitors and pointers.

    `undefined` allows conditions that divide by zero, which are warned of. `observer` adds feedback from a belief,
    and `timed` pulses, draws and currents.
    """

    def __init__(
        self, seed, stages=8, linked=False, any_clock=False, watches=False, continuous=False, undefined=False,
        observer=False, timed=False,
    ):  # fmt: skip
        self.rng = rng = np.random.default_rng(seed)
        self.linked, self.continuous, self.undefined = linked, continuous, undefined
        self.dimensions = {
            name: self.pick(2, 2, 3) for name in map(str, rng.permutation(list("abcd"))[: self.pick(1, 2, 3, 3, 4)])
        }
        self.results, self.timed = [], timed
        self.document = {
            "seed": self.pick(seed, 2**64 - 1 - seed),
            "period": self.pick("3 ns", "10 ns", "1 us") if linked else "1 us",
            "selection": self.pick("phase", "phase", "clock"),
            "clock": self.pick("philox", "philox", "sine") if any_clock else "philox",
            **{section: {} for section in ("parameters", "sources", "gates", "channels", "detectors", "monitors")},
            "paths": {},
        }
        if timed:
            self.document["draws"] = {
                "noise": self.pick("pick([-1, 0.5, 2], [1, 2, 1])", "normal(0.2, 0.5)", "uniform(-1, 1)")
            }
            self.results += ["noise"] * self.sometimes(0.4)
        waiting = list(self.dimensions)
        while waiting:
            self.source([waiting.pop() for _ in range(min(len(waiting), self.pick(1, 2)))])
        for number in range(rng.integers(1, stages + 1)):
            sections = "gates", "channels", "detectors", "detectors", *["monitors"] * (3 * continuous)
            self.stage(f"{self.pick(*'xyz')}{number}", self.pick(*sections))
        self.stage("last", "detectors")
        self.document["statistics"] = {"m": f"mean(either({self.results[-1]}, 0))"}
        self.document["distributions"] = {
            "d": [f"either({self.pick(*self.results)}, 9)", f"clicked({self.results[0]})"]
        }
        if watches:
            self.document["watches"] = {f"w{number}": self.watch(f"w{number}") for number in range(self.pick(1, 2))}
        if observer:
            self.act_on_belief()

    def watch(self, name):
        particles = list(map(str, self.rng.permutation(list(self.dimensions))[: self.pick(1, 1, 2)]))
        after = self.pick(*(it for section in ("gates", "channels", "detectors") for it in self.document[section]))
        result = f"either({self.pick(*self.results)}, 0)"
        for number, text in enumerate(
            ("last({})", "sum({})", f"{{}}[0] * {result}", "{}[0]**2", f"{{}}[-1], {result} > 0")
        ):
            self.document["statistics"][f"{name}_{number}"] = f"mean({text.format(name)})"
        operator = random_observable(self.rng, np.linspace(-1, 2, self.size(particles)))
        what = self.pick({"expectation": operator}, {"expectation": operator}, {"entropy": self.pick(0.5, 1, 2)})
        return {"after": after, "particles": particles, **what}

    def act_on_belief(self):
        """A watch of the observer's state after the last detector, and a gate and a detector that follow from it."""
        particles = self.document["detectors"]["last"]["particles"]
        size = self.size(particles)
        keys = {"after": "last", "expectation": random_observable(self.rng, np.linspace(-1, 1, size))}
        self.document["watches"] = {"belief": keys | {"state": "observer"}, "own": keys}
        unitary = f"expm(1j * belief[-1] * {self.parameter(size)})"
        self.document["gates"]["react"] = {"particles": particles, "unitary": unitary}
        self.document["detectors"]["end"] = {"particles": particles, "observable": self.parameter(size)}
        for particle in particles:
            self.document["paths"][particle] += ["react", "end"]
        self.document["statistics"] = {"gap": "mean(either(belief[-1] - own[-1], 0))", "m": "mean(either(end, 0))"}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sometimes(self, chance=0.25):
        return self.rng.random() < chance

    def size(self, particles):
        return math.prod(self.dimensions[name] for name in particles)

    def source(self, particles):
        size = self.size(particles)
        state = self.pick(
            random_state(self.rng, size),
            np.ones(size),
            np.eye(size)[-1],
            random_observable(self.rng, self.rng.integers(1, 3, size)),
        )
        keys = {"particles": particles, "dimension": [self.dimensions[name] for name in particles], "state": state}
        self.document["sources"][f"from_{particles[0]}"] = keys | {"at": self.pick(0, "2 ns")}
        self.document["paths"].update({name: [f"from_{particles[0]}"] for name in particles})

    def stage(self, name, section):
        particles = list(map(str, self.rng.permutation(list(self.dimensions))[: self.pick(1, 1, 2)]))
        size, visits = self.size(particles), self.pick(1, 1, 2, 4)
        keys = {"particles": particles, "duration": self.pick(0, 0, "1 ns", "7 ns")}
        if self.results and self.sometimes(0.3):
            result = self.pick(*self.results)
            keys["when"] = self.pick(
                f"{result} > 0",
                f"not clicked({result})",
                f"{result} < 1",
                f"chance(0.5) or {result} > 0",
                f"last({VISIT.sub('', result)}) > 0",
                ("" if self.undefined else f"{result} == -1 or ") + f"1 / ({result} + 1) < 0.7",
            )
        elif self.sometimes(0.1):
            keys["when"] = self.pick("chance(0.3 + visit/5)", "visit % 2 == 0")
        if section == "gates":
            keys["unitary"] = self.pick(random_unitary(self.rng, size), np.roll(np.eye(size), 1, axis=0))
            if self.sometimes(0.5):
                angle = self.pick("visit", *self.results[-2:])
                keys["unitary"] = f"expm(1j * (0.3 + {angle}) * {self.parameter(size)})"
        elif section == "channels":
            keys["kraus"] = self.pick(
                random_kraus(self.rng, size, 2), "reset()", "depolarize(0.3)", "depolarize(1/(2 + visit))"
            )
            if size == 2 and self.sometimes(0.5):
                keys |= {"kraus": self.pick("bitflip(0.2)", "relax(9 ns, 4 ns)"), "duration": "7 ns"}
        elif section == "monitors":
            keys |= self.monitor(size)
            self.results.append(f"{name}[{visits - 1}]")
        elif self.continuous and self.sometimes(0.4):
            observable = random_observable(self.rng, self.rng.integers(-1, 2, size))
            keys |= {
                "observable": observable,
                "pointer": self.pick(0.1, 2, 5),
                "efficiency": self.pick(1, 0.7),
            }
            self.results.append(f"{name}[{visits - 1}]")
        else:
            keys |= self.detector(size) | self.flaws(visits)
            self.results.append(f"{name}[{visits - 1}]" + (".u" if "observables" in keys else ""))
        if self.timed:
            keys = self.in_time(name, section, keys, size, visits)
        self.document[section][name] = keys
        for particle in particles:
            loop = {"repeat": visits, "path": [self.pick(0, "1 ns", "4 ns"), name]}
            if visits > 1 and self.results and self.sometimes(0.5):
                own = name + (".u" if "observables" in keys else "")
                own = (
                    [f"{own} > 0", f"last({own}) > 0", f"count(clicked({name}[:visit + 1])) > 1"]
                    if section in ("detectors", "monitors") and not {"homodyne", "heterodyne"} & keys.keys()
                    else []
                )
                latest = f"{name}.out_i" if section == "monitors" else self.results[-1]
                loop["until"] = self.pick(*own or [f"{latest} > 0"])
            self.document["paths"][particle].append(loop)

    def in_time(self, name, section, keys, size, visits):
        """With pulses, operators that read results, currents, and watches inside the step."""
        earlier = self.results[: -1 if section in ("monitors", "detectors") else None]
        read = f"cos({self.pick(*earlier)})" if earlier and self.sometimes(0.6) else "0.7"
        shape = self.pick(
            "sin(2 GHz * t)", "exp(-((t - 0.5 ns) / 0.2 ns)**2)", "(t % 0.8 ns < 0.3 ns)", "cos(1 GHz * now)", "1"
        )
        drive = f"1 GHz * ({shape} * {self.parameter(size)} + {read} * {self.parameter(size)})"
        if section == "gates":
            del keys["unitary"]
            keys |= {"unitary": f"haar({size})"} if self.sometimes() else {"hamiltonian": drive, "duration": "2 ns"}
        elif section == "channels" and self.sometimes(0.5):
            keys["kraus"] = f"depolarize({read}**2)"
        elif section == "detectors" and "observable" in keys and not {"keep", "absorb"} & keys.keys():
            turn = f"expm(1j * {read} * {self.parameter(size)})"
            self.document["parameters"][own := f"o{name}"] = keys["observable"]
            keys["observable"] = f"{turn} * {own} * dagger({turn})"
        elif section == "monitors":
            keys |= {"hamiltonian": drive, "duration": "1 ns"}
            if self.sometimes(0.4) and size <= 4:
                self.results[-1] += ".out_i"
                kind, own = self.pick(("homodyne", "out_i"), ("heterodyne", "out"))
                keys |= {kind: {own: next(iter(keys.pop("jumps").values()))}, "slices": 32}
            else:
                self.document["parameters"][own := f"j{name}"] = 2e4 * np.eye(size, k=1)
                keys["jumps"] = keys["jumps"] | self.pick(
                    {}, {"late": f"sqrt(t / 1 ns) * {own}"}, {"late": f"{read} * {own}"}
                )
                keys |= self.pick({}, {"stop_after": 2}, {"dark_rate": "0.3 GHz"})
        if "hamiltonian" in keys and self.sometimes(0.5):
            state = self.pick("trial", "trial", "trial" if "slices" in keys else "observer")
            what = self.pick({"expectation": self.parameter(size)}, {"entropy": 2, "particles": keys["particles"][:1]})
            self.document.setdefault("watches", {})[f"w{name}"] = {"during": name, "samples": 3, "state": state, **what}
        return keys

    def monitor(self, size):
        operators = [operator * 3e4 for operator in random_kraus(self.rng, size, 3)]
        drive = f"1 GHz * (1 + visit) * {self.parameter(size)}"
        return {
            "duration": self.pick("1 ns", "7 ns"),
            "hamiltonian": self.pick(0, random_observable(self.rng, np.arange(size)) * 1e9, drive),
            "jumps": self.pick({"up": operators[0], "down": operators[1]}, {"out": 3e4 * np.eye(size, k=1)}),
            "losses": self.pick([], operators[2:]),
            "efficiency": self.pick(1, 0.6),
        }

    def parameter(self, size):
        name = f"p{len(self.document['parameters'])}"
        self.document["parameters"][name] = random_observable(self.rng, np.resize([1.0, -1.0], size))
        return name

    def detector(self, size):
        distinct, binary = np.arange(size) - 1.0, np.resize([1.0, -1.0], size)
        basis = self.pick(random_unitary(self.rng, size), np.eye(size))
        first, second = ((basis * values) @ basis.conj().T for values in (binary, distinct // 2))
        settings = [random_observable(self.rng, values) for values in (binary, distinct, binary)]
        kraus = random_kraus(self.rng, size, 3)
        effects = {value: operator.conj().T @ operator for value, operator in enumerate(kraus)}
        keys = self.pick(
            {"observable": first},
            {"observable": first, "keep": [1]},
            {"observable": first, "sharpness": 0.6},
            {"observable": (basis * distinct) @ basis.conj().T, "absorb": True},
            {"observables": {"u": first, "v": second}},
            {"kraus": dict(zip((1, -1, 0.25), kraus, strict=True))},
            {"settings": settings},
            {"observable": self.parameter(size), "sharpness": "1/(1 + visit)"},
            {
                "observable": first,
                "readout_error": self.pick(0.2, [[1, 0], [0.3, 0.7]]),
                "keep": self.pick([1], [1, -1]),
            },
            {"kraus": {1: kraus[:2], -1: kraus[2]}, "readout_error": 0.1},
            {"settings": [{"effects": effects}, {"observable": first, "sharpness": 0.5}, {"kraus": {2: kraus}}]},
            {"settings": settings[:2], "keep": [-1, 0]},
        )
        if "settings" in keys and self.results and self.sometimes(0.5):
            keys["choose"] = f"{self.pick(*self.results)} > 0"
        return keys

    def flaws(self, visits):
        keys = {"efficiency": self.pick(0.7, 0.3)} if self.sometimes() else {}
        if self.sometimes() and (self.linked or visits == 1):
            keys |= {"dark_rate": self.pick("50 MHz", "0.4 GHz"), "window": self.pick("1 ns", "5 ns")}
        if self.linked and self.sometimes(0.3):
            keys["dead_time"] = self.pick("2 ns", "12 ns")
        return keys
