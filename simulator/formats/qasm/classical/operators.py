"""OpenQASM's operators and built-in functions, on values with their types."""

import cmath
import math
from collections.abc import Callable, Sequence

from simulator.errors import ScenarioError, quote, suggest, warn
from simulator.formats.qasm.classical import terms
from simulator.formats.qasm.classical.data import BOOL, COMPLEX, DURATION, FLOAT, INT, WHOLE, Datum, Type, cast, fitted
from simulator.formats.qasm.classical.terms import Live, Term

# Gives the one value of a whole number, or has the statement translated for each.
Known = Callable[[Term], int]
_BITWISE: dict[str, Callable[[Term, Term], Term]] = {
    "&": lambda a, b: terms.every([a, b]),
    "|": lambda a, b: terms.some([a, b]),
    "^": lambda a, b: terms.compared("!=", a, b),
}
_OF_COMPLEX: dict[str, Callable] = {**terms.ARITHMETIC, "**": pow, "%": math.fmod}
_OF_FLOATS = {
    **{name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "asin", "acos", "atan")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    "ln": "log",
}
FUNCTIONS = {
    **dict.fromkeys((*_OF_FLOATS, "floor", "ceiling", "popcount", "real", "imag"), 1),
    **dict.fromkeys(("mod", "pow", "rotl", "rotr"), 2),
}


def unary(sign: str, a: Datum) -> Datum:
    if sign == "!":
        return Datum(BOOL, terms.negation(a.truth))
    if sign == "~":
        if a.type.kind == "int" and not a.pattern:
            return Datum(a.type, terms.combined("-", -1, a.content))
        return Datum(a.type, pattern=tuple(map(terms.negation, a.bits)))
    if a.type.kind in (*WHOLE, "angle"):
        return fitted(terms.combined("-", 0, a.number), _promoted(a.type))
    return Datum(a.type, terms.combined("*", a.content, -1, False))


def binary(sign: str, a: Datum, b: Datum, known: Known) -> Datum:
    if sign in terms.COMPARISONS:
        return Datum(BOOL, _comparison(sign, a, b))
    if sign in ("<<", ">>"):
        return _shifted(sign, a, known(whole(b)))
    if sign in _BITWISE:
        to = max(a.type, b.type, key=lambda it: (it.kind == "angle", it.width, it.kind == "uint"))
        pairs = zip(cast(a, to).bits, cast(b, to).bits, strict=True)
        return Datum(to, pattern=tuple(_BITWISE[sign](*pair) for pair in pairs))
    kinds = {a.type.kind, b.type.kind}
    if kinds <= set(WHOLE):
        return _of_integers(sign, a, b, known)
    if "complex" in kinds:
        x, y = cast(a, COMPLEX).content, cast(b, COMPLEX).content
        return Datum(COMPLEX, _OF_COMPLEX[sign](x, y))
    if "angle" in kinds and (angle := _of_angles(sign, a, b)):
        return angle
    is_duration = "duration" in kinds and not (sign == "/" and len(kinds) == 1)
    to = DURATION if is_duration else max((it.type for it in (a, b) if it.type.kind == "float"), default=FLOAT)
    return fitted(_of_floats(sign, terms.settled(a.real), terms.settled(b.real)), to)


def whole(value: Datum) -> Term:
    if value.type.kind in WHOLE:
        return value.number
    if isinstance(number := terms.settled(value.real), Live) or number % 1:
        found = f"a `{value.type}`" if isinstance(number, Live) else number
        raise ScenarioError(f"expected a whole number, found {found}.")
    return int(number)


def _promoted(given: Type) -> Type:
    """Bits are a number without a sign, in a type that is wide enough for arithmetic."""
    return Type("int", max(INT.width, given.width + 1)) if given.kind in ("bit", "bool") else given


def _common(a: Type, b: Type) -> Type:
    return max(_promoted(a), _promoted(b), key=lambda it: (it.width, it.kind == "uint"))


def _comparison(sign: str, a: Datum, b: Datum) -> Term:
    kinds = {a.type.kind, b.type.kind}
    if "complex" in kinds:
        return terms.compared(sign, cast(a, COMPLEX).content, cast(b, COMPLEX).content)
    if "angle" in kinds:
        to = max(it.type for it in (a, b) if it.type.kind == "angle")
    elif kinds <= set(WHOLE):
        to = _common(a.type, b.type)
        _warn_of_sign(sign, a, b)
    else:
        return terms.compared(sign, a.real, b.real, False)
    a, b = cast(a, to), cast(b, to)
    if sign in ("==", "!=") and any(isinstance(bit, Live) for it in (a, b) for bit in it.pattern[terms.WIDEST :]):
        same = terms.every([terms.compared("==", *pair) for pair in zip(a.bits, b.bits, strict=True)])
        return same if sign == "==" else terms.negation(same)
    return terms.compared(sign, a.number, b.number)


def _warn_of_sign(sign: str, a: Datum, b: Datum) -> None:
    for signed, other in ((a, b), (b, a)) if sign in ("==", "!=") else ():
        width, number = signed.type.width, other.content
        if signed.type.kind == "int" and isinstance(number, int) and 2 ** (width - 1) <= number < 2**width:
            warn(f"an `{signed.type}` has a sign, so it is never {number}. For plain bits, write `uint[{width}]`.")


def _shifted(sign: str, a: Datum, count: int) -> Datum:
    if count < 0:
        raise ScenarioError(f"cannot shift by {count}.")
    bits, count = a.bits, min(count, a.type.width)
    if sign == "<<":
        return Datum(a.type, pattern=((0,) * count + bits)[: len(bits)])
    return Datum(a.type, pattern=bits[count:] + (bits[-1] if a.type.kind == "int" else 0,) * count)


def _of_integers(sign: str, a: Datum, b: Datum, known: Known) -> Datum:
    to = _common(a.type, b.type)
    x, y = (known(it) if isinstance(it, Live) and it.low == it.high else it for it in (a.number, b.number))
    if sign in ("/", "%"):
        if isinstance(y, Live) and y.low <= 0 <= y.high:
            raise ScenarioError("the divisor depends on a measurement, and could be 0. Rule that out with an `if`.")
        x, y = (fitted(it, to).content for it in (x, y))
        found = terms.quotient(x, y) if sign == "/" else terms.remainder(x, y)
    elif sign == "**":
        base, exponent = known(x), known(y)
        if exponent < 0 or (to == INT and abs(base) > 1 and exponent * math.log2(abs(base)) >= INT.width - 1):
            return Datum(FLOAT, float(base) ** exponent)
        found = pow(base, exponent, 2**to.width)
    else:
        try:
            found = terms.combined(sign, x, y)
        except terms.NeedsValueError:
            found = terms.combined(sign, known(x), known(y))
        if to == INT and not isinstance(found, Live) and abs(found) > 2 ** (INT.width - 1):
            warn(f"{found} does not fit in the 64 bits of an `int`, and wraps round.")
    try:
        return fitted(found, to)
    except terms.NeedsValueError:
        return fitted(known(found), to)


def _of_angles(sign: str, a: Datum, b: Datum) -> Datum | None:
    """None where the specification gives angles no such operation, so that they count as floats."""
    to = max(it.type for it in (a, b) if it.type.kind == "angle")
    if sign in ("+", "-"):
        return fitted(terms.combined(sign, cast(a, to).number, cast(b, to).number), to)
    if sign == "/" and a.type.kind == b.type.kind:
        return Datum(Type("uint", to.width), terms.quotient(cast(a, to).number, cast(b, to).number))
    if sign == "*" and (a.type.kind in WHOLE or b.type.kind in WHOLE):
        angle, factor = (b, a) if a.type.kind in WHOLE else (a, b)
        if not isinstance(count := terms.settled(factor.number), Live) and not angle.pattern:
            return fitted(terms.combined("*", terms.settled(angle.content), count), to)
        # By doubling and adding, since the whole product could lose digits.
        total: Term = 0
        for place, bit in enumerate(cast(factor, Type("uint", to.width)).bits):
            part = terms.where(bit, _shifted("<<", angle, place).number, 0) if bit != 0 else 0
            total = terms.wrapped(terms.combined("+", total, part), to.width, False)
        return Datum(to, total)
    if sign == "/" and b.type.kind in WHOLE and terms.bounds(b.number)[0] >= 0:
        return Datum(to, terms.quotient(terms.settled(a.number), terms.settled(b.number)))
    return None


def _of_floats(sign: str, x: Term, y: Term) -> Term:
    if sign in terms.ARITHMETIC:
        return terms.combined(sign, x, y, False)
    if not (isinstance(x, Live) or isinstance(y, Live)):
        return math.pow(x, y) if sign == "**" else math.fmod(x, y)
    if sign == "%":
        return terms.combined("-", x, terms.combined("*", terms.truncated(_of_floats("/", x, y)), y, False), False)
    low = terms.bounds(x)[0]
    if low <= 0 and not (terms.bounds(y)[0] >= 0 and (low == 0 or (not isinstance(y, Live) and y % 1 == 0))):
        raise ScenarioError("this power depends on a measurement, and could be undefined.")
    return terms.live("({} ** {})", [x, y], *terms.bounds_of("**", x, y))


def function(name: str, arguments: Sequence[Datum], known: Known) -> Datum:
    if name not in FUNCTIONS:
        raise ScenarioError(f"there is no function {quote(name)}. {suggest(name, FUNCTIONS)}")
    if len(arguments) != FUNCTIONS[name]:
        raise ScenarioError(f"{quote(name)} takes {FUNCTIONS[name]} arguments, but got {len(arguments)}.")
    a, b = arguments[0], arguments[-1]
    if name in ("mod", "pow"):
        return binary("%" if name == "mod" else "**", a, b, known)
    if name in ("rotl", "rotr"):
        bits, count = a.bits, known(whole(b)) * (1 if name == "rotr" else -1) % a.type.width
        return Datum(a.type, pattern=bits[count:] + bits[:count])
    if name == "popcount":
        return Datum(Type("uint", INT.width), terms.weighted(a.bits, [1] * a.type.width))
    if name in ("real", "imag"):
        return Datum(FLOAT, getattr(cast(a, COMPLEX).content, name))
    if a.type.kind == "complex" and name in _OF_FLOATS:
        return Datum(COMPLEX, getattr(cmath, _OF_FLOATS[name])(a.content))
    x = terms.settled(a.real)
    if name == "floor":
        return fitted(terms.floored(x), FLOAT)
    if name == "ceiling":
        return fitted(terms.combined("-", 0, terms.floored(terms.combined("-", 0, x, False))), FLOAT)
    return Datum(FLOAT, _analytic(_OF_FLOATS[name], x))


def _analytic(name: str, x: Term) -> Term:
    # An end that lies outside the function's domain raises an error here.
    ends = [getattr(math, name)(end) for end in terms.bounds(x)]
    if not isinstance(x, Live):
        return ends[0]
    # The tangent of a float is finite, and a bounded value can be cast.
    return terms.live(f"{name}({{}})", [x], *((-1e17, 1e17) if name == "tan" else terms.bounds_of(name, x)))
