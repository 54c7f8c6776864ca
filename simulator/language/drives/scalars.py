"""The language's operations on numbers, written with the few that signals have."""

from collections.abc import Sequence
from functools import reduce

from simulator.errors import ScenarioError
from simulator.language.drives.signals import CONSTANT, WHERE, Signal

ONE, _ZERO = Signal.constant(1), Signal.constant(0)


def plus(a: Signal, b: Signal) -> Signal:
    return Signal.of("+", a, b)


def product(a: Signal, b: Signal) -> Signal:
    for one, other in ((b, a), (a, b)):
        if one is ONE or (one.operation == CONSTANT and one.detail == 1):
            return other
    return Signal.of("*", a, b)


def _minus(a: Signal, b: Signal) -> Signal:
    return plus(a, product(Signal.constant(-1), b))


def power(base: Signal, exponent: float) -> Signal:
    if exponent < 0:
        return Signal.of("inverse", power(base, -exponent))
    if exponent % 1 == 0.5:
        return product(power(base, exponent - 0.5), Signal.of("sqrt", base))
    return ONE if exponent == 0 else base if exponent == 1 else Signal.of("**", base, detail=exponent)


def of_two(sign: str, a: Signal, b: Signal) -> Signal:
    """A comparison, which has no tolerance, or a remainder."""
    _check_real(sign, [a, b])
    if sign == "%":
        return _minus(a, product(b, Signal.of("floor", product(a, Signal.of("inverse", b)))))
    if sign in ("==", "!="):
        differs = plus(Signal.of("<", a, b), Signal.of("<", b, a))
        return differs if sign == "!=" else _minus(ONE, differs)
    return Signal.of(sign, a, b) if sign[0] == "<" else Signal.of(sign.replace(">", "<"), b, a)


def truth(signal: Signal) -> Signal:
    return signal if signal.operation in ("<", "<=") else of_two("!=", signal, _ZERO)


def logic(word: str, signals: Sequence[Signal]) -> Signal:
    truths = list(map(truth, signals))
    if word == "not":
        return Signal.of("<", truths[0], ONE)
    return Signal.of("<", _ZERO, reduce(product if word == "and" else plus, truths))


def function(name: str, signals: Sequence[Signal]) -> Signal:
    x = signals[0]
    if name in ("min", "max"):
        return reduce(lambda a, b: Signal.of(WHERE, of_two("<" if name == "min" else ">", a, b), a, b), signals)
    if name == "abs" and x.is_real:
        return Signal.of(WHERE, Signal.of("<", x, _ZERO), _minus(_ZERO, x), x)
    if name == "tan":
        return product(Signal.of("sin", x), Signal.of("inverse", Signal.of("cos", x)))
    if name in ("floor", "whole"):
        _check_real(name, signals)
        return Signal.of("floor", x if name == "floor" else plus(x, Signal.constant(0.5)))
    return Signal.of(name, x)


def _check_real(operation: str, signals: Sequence[Signal]) -> None:
    if not all(it.is_real for it in signals):
        raise ScenarioError(f"`{operation}` takes real numbers, but this function of time is complex.")
