"""The names and functions that constant expressions may use."""

import cmath
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, doubt, quote, warn
from simulator.language.constant.packed import unpacked
from simulator.language.constant.tables import TABLE_FUNCTIONS, looked_up
from simulator.language.constant.values import OVERFLOW, Noise, Value, combine, with_precision
from simulator.language.foreign_words import suggest_name
from simulator.language.functions import NUMBER_FUNCTIONS
from simulator.quantum import matrices, oscillator, standard
from simulator.quantum.dynamics.lindblad import steady_state
from simulator.quantum.validity import adjoint, hermitian, largest, normalised, square_root

# About how many products of matrices a function takes.
PRODUCTS = {"expm": 10, "sqrtm": 10}
# A larger angle that has no unit was probably meant in degrees.
LARGEST_PLAIN_ANGLE = 2 * math.pi + 1e-3
_PAULIS = {"x": standard.X, "y": standard.Y, "z": standard.Z}
CONSTANTS = {
    "pi": Value(math.pi, angular=True),
    "π": Value(math.pi, angular=True),
    "I": Value(standard.IDENTITY),
    "H": Value(standard.HADAMARD),
    "singlet": Value(standard.SINGLET),
    **{name: Value(getattr(standard, name)) for name in ("X", "Y", "Z", "S", "T", "CX", "CZ", "SWAP")},
    **{f"s{axis}": Value(pauli / 2) for axis, pauli in _PAULIS.items()},
}


def check_arguments(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        raise ScenarioError(f"there is no function {quote(name)}. {suggest_name(name, [*FUNCTIONS, 'where'])}")
    signature = _SIGNATURES[name]
    try:
        signature.bind(*range(count))
    except TypeError:
        form = f"{name}({', '.join(signature.parameters)})"
        raise ScenarioError(f"{name} got {count} arguments. Write {form}.") from None


def call(name: str, arguments: Sequence[Value]) -> Value:
    check_arguments(name, len(arguments))
    with np.errstate(all="ignore"):
        value = FUNCTIONS[name](*arguments)
    precision = max((it.precision for it in arguments if it.rank or value.is_number), default=0.0)
    return replace(value, precision=precision) if precision > value.precision else value


def _check_angle(x: Value) -> None:
    if not (x.angular or x.time or x.timed) and (size := x.number.real):
        problem = f"the angle {size:g} has no unit and is taken in radians. Write `{size:g} deg` or `{size:g} rad`."
        doubt("angle", problem if abs(size) > LARGEST_PLAIN_ANGLE else None)


def _numeric(name: str, x: Value) -> Value:
    if not x.is_number:
        hint = " For the exponential of an operator, use expm." if name == "exp" else ""
        raise ScenarioError(f"{name} takes a number, not {x.describe()}.{hint}")
    function = NUMBER_FUNCTIONS[name]
    if function.takes_angle:
        _check_angle(x)
    if function.rounding:
        return Value(function.rounding(x.real()), x.time)
    try:
        if name == "abs":
            return replace(x, content=abs(x.number))
        # Stored records were made with Python's functions, from which NumPy's can differ in the last bit.
        try:
            result = getattr(math, name, function.of_arrays)(x.number)
        except (TypeError, ValueError):
            result = getattr(cmath, name, function.of_arrays)(x.number)
    except OverflowError:
        raise ScenarioError(OVERFLOW) from None
    except ValueError:
        raise ScenarioError(f"{name} of {x.describe()} is not a finite number.") from None
    return Value(result, x.time / 2 if name == "sqrt" else 0, function.gives_angle)


def _rotation(axis: str, angle: Value) -> Value:
    radians = angle.real()
    _check_angle(angle)
    return Value(standard.rotation(_PAULIS[axis], radians))


def _spin(axis: str, j: Value) -> Value:
    if not 0 <= j.real() < 2**62 or 2 * j.real() % 1:
        raise ScenarioError(f"a spin is 0, 1/2, 1, 3/2 and so on, not {j.describe()}.")
    dimension = round(2 * j.real()) + 1
    limits.check_operator_dimension(dimension)
    return Value(standard.spin(axis, dimension))


def _positive(count: Value) -> int:
    if count.whole() < 1:
        raise ScenarioError(f"expected a size of at least 1, found {count.describe()}.")
    return count.whole()


def _band(name: str, dimension: Value) -> Value:
    """eye, number, destroy or create. Beyond the limit for dense operators they are sparse."""
    limits.check_sparse_dimension(size := _positive(dimension))
    levels, offset = np.arange(size), {"destroy": 1, "create": -1}.get(name, 0)
    entries = (np.sqrt(levels[1:]) if offset else levels if name == "number" else np.ones(size)) + 0j
    if size <= limits.OPERATOR_DIMENSION:
        return Value(np.diag(entries, offset))
    from scipy.sparse import diags_array

    return Value(diags_array(entries, offsets=offset, format="csr"))


def _kron(first: Value, *others: Value) -> Value:
    """A large product of operators that are mostly 0 is sparse."""
    factors = [first, *others]
    arrays = [factor.state() if first.rank == 1 else factor.square() for factor in factors]
    size, entries = math.prod(it.shape[0] for it in arrays), math.prod(map(matrices.nonzeros, arrays))
    if first.rank == 1:
        limits.check_amplitudes(size)
    elif size > matrices.LARGEST_DENSE and 16 * entries < size**2:
        limits.check_sparse_dimension(size)
        limits.check_sparse_entries(entries)
        arrays = list(map(matrices.as_sparse, arrays))
    else:
        limits.check_operator_dimension(size)
    return Value(reduce(matrices.kron, arrays), sum(factor.time for factor in factors))


def _dagger(operator: Value) -> Value:
    return Value(adjoint(operator.square()), operator.time)


def _steady(H: Value, *L: Value) -> Value:
    operators = [one for it in L for one in (it.array if it.rank == 3 else [it.operator()])]
    if not operators or any(it.time == -1 for it in L):
        raise ScenarioError(
            "steady takes a Hamiltonian and then roots of rates, as in steady(w * sx, sqrt(gamma) * a)."
        )
    hamiltonian = 0 * operators[0] if H.is_number and not H.number else H.operator()
    if len({it.shape for it in (hamiltonian, *operators)}) > 1:
        raise ScenarioError("the operators of steady differ in size.")
    hamiltonian = hermitian(hamiltonian, "The first argument of steady is the Hamiltonian.", H.precision)
    return Value(steady_state(hamiltonian, operators))


def _haar(dimension: Value) -> Value:
    raise ScenarioError("haar stands alone, as the `unitary` of a gate. Give any other factor a gate of its own.")


def _expm(operator: Value) -> Value:
    from scipy.linalg import expm

    # Beyond this the result is rounding noise, and SciPy may square without end.
    if largest(operator.operator()) > 1e15:
        raise ScenarioError(OVERFLOW)
    if 0 < (size := largest(operator.operator())) < 1e-25:
        warn(f"this exponent is {size:.3g}, so expm does nothing. Energies are in rad/s: divide joules by ħ.")
    return Value(expm(operator.operator()))


def _proj(ket: Value) -> Value:
    limits.check_operator_dimension(len(ket.state()))
    unit = normalised(ket.state())
    return Value(np.outer(unit, unit.conj()))


def _ket(label: Value) -> Value:
    text = label.content
    if not isinstance(text, str) or not text or not set(text) <= set(standard.KETS):
        raise ScenarioError(f"ket takes a quoted label over 0 1 + -, as in ket('01'), not {label.describe()}.")
    limits.check_amplitudes(2 ** min(len(text), 65))
    return Value(reduce(np.kron, (standard.KETS[symbol] for symbol in text)))


def _basis(dimension: Value, level: Value) -> Value:
    size = _positive(dimension)
    limits.check_amplitudes(size)
    if not 0 <= level.whole() < size:
        raise ScenarioError(f"basis({size}, k) takes k from 0 to {size - 1}, not {level.describe()}.")
    state = np.zeros(size, dtype=complex)
    state[level.whole()] = 1
    return Value(state)


def _ghz(qubits: Value) -> Value:
    limits.check_amplitudes(2 ** min(_positive(qubits), 65))
    state = np.zeros(2 ** qubits.whole(), dtype=complex)
    state[[0, -1]] = 1 / math.sqrt(2)
    return Value(state)


def _noise(name: str, p: Value) -> Value:
    return Value(Noise(name, (p.fraction(standard.most_depolarizing(2) if name == "depolarize" else 1.0),)))


def _relax(T1: Value, T2: Value, time: Value | None = None) -> Value:
    t1, t2 = T1.seconds(), T2.seconds()
    if min(t1, t2) <= 0:
        raise ScenarioError("T1 and T2 are times above 0, as in relax(20 us, 15 us).")
    if t2 > 2 * t1 * (1 + 1e-12):
        raise ScenarioError(f"T2 is at most 2·T1, but here it is {t2 / t1:.6g}·T1. Lower it, or check their order.")
    if time and time.seconds() < 0:
        raise ScenarioError(f"the time for which it relaxes cannot be negative, but {time.describe()} is.")
    return Value(Noise("relax", (t1, min(t2, 2 * t1), *([time.seconds()] if time else []))))


def _extreme(choose: Callable[..., Value], a: Value, b: Value, *others: Value) -> Value:
    for other in (b, *others):
        combine("+", a, other)
    return choose(a, b, *others, key=Value.real)


def _levels(dimension: Value) -> int:
    limits.check_operator_dimension(_positive(dimension))
    return dimension.whole()


def _amplitude(alpha: Value) -> complex:
    if not alpha.is_number:
        raise ScenarioError(f"expected a number, found {alpha.describe()}.")
    return alpha.number


def _coherent(dimension: Value, alpha: Value) -> Value:
    limits.check_amplitudes(_positive(dimension))
    return Value(oscillator.coherent(dimension.whole(), _amplitude(alpha)))


def _thermal(dimension: Value, mean: Value) -> Value:
    if mean.real() < 0:
        raise ScenarioError(f"a mean number of quanta cannot be negative, but {mean.describe()} is.")
    return Value(oscillator.thermal(_levels(dimension), mean.real()))


def _outer(a: Value, b: Value) -> Value:
    limits.check_operator_dimension(max(len(a.state()), len(b.state())))
    return Value(np.outer(a.state(), b.state().conj()), a.time + b.time)


def _trace(operator: Value) -> Value:
    trace = complex(operator.operator().trace())
    return Value(trace if trace.imag else trace.real, operator.time, size=largest(operator.array.diagonal()))


def _sqrtm(operator: Value) -> Value:
    from scipy.linalg import sqrtm

    root = square_root(operator.operator(), operator.precision)
    return Value(sqrtm(operator.array) + 0j if root is None else root, operator.time / 2)


def _coarse(kind: type[np.floating], x: Value) -> Value:
    """Says that the digits are good to this precision only. It changes none of them."""
    if x.rank < 0:
        raise ScenarioError(f"{kind.__name__} takes a number, a state or an operator, not {x.describe()}.")
    return with_precision(x, float(np.finfo(kind).eps))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_numeric, name) for name in NUMBER_FUNCTIONS},
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    **{f"r{axis}": partial(_rotation, axis) for axis in "xyz"},
    **{f"j{axis}": partial(_spin, axis) for axis in "xyz"},
    **{name: partial(_noise, name) for name in ("depolarize", "dephase", "damp", "bitflip")},
    "relax": _relax,
    **{kind.__name__: partial(_coarse, kind) for kind in (np.float32, np.float16)},
    "reset": lambda: Value(Noise("reset", ())),
    **{name: partial(_band, name) for name in ("eye", "destroy", "create", "number")},
    **{name: partial(looked_up, name) for name in TABLE_FUNCTIONS},
    "sparse": lambda dimension, text: Value(unpacked(_positive(dimension), text.content)),
    "steady": _steady,
    "haar": _haar,
    "kron": _kron,
    "dagger": _dagger,
    "expm": _expm,
    "proj": _proj,
    "ket": _ket,
    "basis": _basis,
    "ghz": _ghz,
    "displace": lambda dimension, alpha: Value(oscillator.displace(_levels(dimension), _amplitude(alpha))),
    "coherent": _coherent,
    "thermal": _thermal,
    "outer": _outer,
    "trace": _trace,
    "sqrtm": _sqrtm,
}
_SIGNATURES = {name: inspect.signature(function) for name, function in FUNCTIONS.items()}
