"""From OpenQASM text to statements, with the reference parser. That reads version 3, so version 2 is respelt."""

import contextlib
import re
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import antlr4
from antlr4.error.ErrorListener import ErrorListener
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast, parser

from simulator import limits
from simulator.errors import ScenarioError, quote
from simulator.formats.qasm.text import shapes
from simulator.formats.qasm.text.comments import only_code
from simulator.formats.text import read_text

LIBRARIES, QUANTINUUM = ("qelib1.inc", "stdgates.inc"), ("hqslib1.inc", "hqslib1_dev.inc")
_REFUSED = {
    "CalibrationDefinition": "defcal", "CalibrationStatement": "cal", "CalibrationGrammarDeclaration": "defcalgrammar",
    "ExternDeclaration": "extern", "StretchType": "stretch", "DurationOf": "durationof", "ArrayType": "an input array",
    "QuantumCallExpression": "a call of a defcal",
}  # fmt: skip
# Version 2 allows these as names. They get a mark that no name of version 2 can have, and lose it after parsing.
_RESERVED = (
    "angle array bit bool box break cal case complex const continue ctrl def default defcal defcalgrammar duration "
    "durationof end extern false float gphase im in input int inv let mutable negctrl nop output pow qubit readonly "
    "return stretch switch true uint void"
)
_MARK = "Ω"
_PARSING = threading.Lock()
_PASTED = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "\u00a0": " ", "→": "->"})
_GATE_BODY = re.compile(r"\bgate\s[^{};]{1,10000}\{[^{}]*")


def name_of(identifier: ast.Identifier) -> str:
    name = identifier.name
    return name[:-1] if name.endswith(_MARK) and name[:-1] in (*_RESERVED.split(), "reset") else name


def refusal(node: ast.QASMNode) -> ScenarioError:
    word = _REFUSED.get(type(node).__name__, type(node).__name__)
    return ScenarioError(f"Phasestamp cannot run `{word}`. It has no pulses, no timing of gates and no outside code.")


class Reader:
    """Reads a circuit and the files that it includes, which must lie beside it."""

    def __init__(self, path: Path) -> None:
        self.folder = path.resolve().parent
        self.is_version_2 = self.has_real_division = self.is_for_quantinuum = False
        self.opaque: set[str] = set()
        self._included = {path.resolve()}
        self._size = 0

    def include(self, name: str) -> tuple[list[Any], str]:
        path = (self.folder / name).resolve() if name.isprintable() else self.folder
        self.is_for_quantinuum |= name in QUANTINUUM
        if name in LIBRARIES or (name in QUANTINUUM and not path.is_file()):
            return [], name
        if path.parent != self.folder or Path(name).name != name or not path.is_file():
            raise ScenarioError(
                f"cannot include {quote(name)}: only a file beside the circuit can be, or {' or '.join(LIBRARIES)}."
            )
        if path in self._included:
            raise ScenarioError(f"{quote(name)} is included twice.")
        self._included.add(path)
        limits.check_nesting(len(self._included))
        return self.statements(read_text(path), name), name

    def statements(self, text: str, file: str) -> list[Any]:
        self._size += len(text)
        if self._size > limits.FILE_BYTES:
            raise ScenarioError("with its includes, the circuit is over the limit of 16 MB.")
        text, commands = only_code(text.translate(_PASTED), file)
        if version := re.match(r"\s*OPENQASM\s+(\d+)", text):
            if version[1] not in ("2", "3"):
                raise ScenarioError(f"this is OpenQASM {quote(version[1])}. Versions 2 and 3 can be read.", (), file)
            self.is_version_2 = self.has_real_division = version[1] == "2"
        elif "qelib1.inc" in text:
            self.has_real_division = True
        if self.is_version_2:
            text = self._respelt(text)
        text = _GATE_BODY.sub(lambda gate: re.sub(r"\breset\b", f"reset{_MARK}", gate[0]), text)
        _check_brackets(text, file)
        try:
            shaped, rest = shapes.split(text, _alone)
            others = _parsed(rest).statements if rest.strip() else []
            for pragma in _pragmas(others) if commands else ():
                pragma.command = commands[int(pragma.command)] if pragma.command.isdecimal() else pragma.command
            return sorted(
                [*shaped, *others], key=lambda it: it.line if isinstance(it, shapes.Shaped) else it.span.start_line
            )
        except RecursionError:
            problem = f"an expression is too long, or nested deeper than the limit of {limits.NESTING} levels."
            raise ScenarioError(problem, (), file) from None
        except (parser.QASM3ParsingError, ValueError, KeyError) as error:
            raise _syntax_error(error, file) from None

    def one_statement(self, text: str) -> Any:
        if (statement := _alone(text)) is None:
            raise ScenarioError("cannot read the arguments or the qubits of this pragma.")
        return statement

    def _respelt(self, text: str) -> str:
        opaque = re.compile(r"\bopaque\s+(\w+)[^;]*;")
        self.opaque.update(opaque.findall(text))
        text = opaque.sub(lambda declaration: "\n" * declaration[0].count("\n"), text).replace("^", "**")
        # Qiskit writes a delay as an opaque gate, in units of dt, and a complex number as Python does.
        delays = "|".join(["delay", *(name for name in self.opaque if re.fullmatch(r"delay_\d+", name))])
        if "delay" in text:
            text = re.sub(rf"(?<!gate )\b(?:{delays})\s*\(([\d.eE+]+)\)", r"delay[\1dt]", text)
            text = _GATE_BODY.sub(lambda gate: re.sub(rf"\b(?:{delays})\s*\([^)]*\)(?=[^{{]*$)", "id", gate[0]), text)
        if "j" in text:
            text = re.sub(r"(?<![\w.])([\d.]+(?:[eE][-+]?\d+)?)j\b", r"\1im", text)
        reserved = rf'"[^"\n]*"|\bgphase\s*\([^;{{]*\)\s*;|\b({_RESERVED.replace(" ", "|")})\b'
        return re.sub(reserved, lambda word: word[1] + _MARK if word[1] else word[0], text)


class _RaiseAtBadToken(ErrorListener):
    """A listener that makes the lexer's complaints errors."""

    def syntaxError(self, _lexer: object, _symbol: object, line: int, column: int, problem: str, _: object) -> None:
        raise parser.QASM3ParsingError(f"L{line}:C{column}: {problem}")


def _parsed(text: str) -> ast.Program:
    """ANTLR's simple prediction is ten times quicker. Whatever it does not accept is read again in full."""
    with contextlib.suppress(ParseCancellationException):
        return _parsed_in_mode(text, antlr4.PredictionMode.SLL)
    try:
        return _parsed_in_mode(text, antlr4.PredictionMode.LL)
    except ParseCancellationException as error:
        raise parser.QASM3ParsingError("parse failed") from error


def _parsed_in_mode(text: str, mode: object) -> ast.Program:
    """As `openqasm3.parse` does it, but without the listeners that print to standard error."""
    lexer = parser.qasm3Lexer(antlr4.InputStream(text))
    reader = parser.qasm3Parser(antlr4.CommonTokenStream(lexer))
    lexer.removeErrorListeners()
    reader.removeErrorListeners()
    lexer.addErrorListener(_RaiseAtBadToken())
    reader._interp.predictionMode, reader._errHandler = mode, antlr4.BailErrorStrategy()
    # ANTLR's tables of predictions are shared between threads, and have no lock.
    with _PARSING:
        tree = reader.program()
    return parser.QASMNodeVisitor().visitProgram(tree)


def _pragmas(statements: Iterable[ast.Statement]) -> Iterator[ast.Pragma]:
    """The parser also takes a pragma inside bare braces, and in the cases of a `switch`."""
    for statement in statements:
        if isinstance(statement, ast.Pragma):
            yield statement
        elif isinstance(statement, ast.CompoundStatement):
            yield from _pragmas(statement.statements)
        elif isinstance(statement, ast.SwitchStatement):
            yield from _pragmas([*(block for _, block in statement.cases), statement.default])


def _alone(text: str) -> Any:
    """The one statement of a text, or None."""
    with contextlib.suppress(parser.QASM3ParsingError, ValueError, KeyError, RecursionError):
        (statement,) = _parsed(text).statements
        return statement
    return None


def _check_brackets(text: str, file: str) -> None:
    depth = 0
    for bracket in re.finditer(r"[(\[{]|[)\]}]", text):
        depth += 1 if bracket[0] in "([{" else -1
        if depth > limits.NESTING:
            line = text.count("\n", 0, bracket.start()) + 1
            raise ScenarioError(
                f"this is nested deeper than the limit of {limits.NESTING} levels.", (), f"{file}:{line}"
            )


def _syntax_error(error: Exception, file: str) -> ScenarioError:
    cause: Any = error.__cause__
    token = getattr(cause.args[0], "offendingToken", None) if cause and cause.args else None
    if token is not None:
        found = "the end of the file" if token.text == "<EOF>" else quote(token.text.removesuffix(_MARK))
        problem = f"did not expect {found}. Look for a missing `;` or bracket just before it"
        return ScenarioError(f"not valid OpenQASM: {problem}.", (), f"{file}:{token.line}")
    numbered = re.match(r"L(\d+):C\d+: ", str(error))
    line = getattr(error, "line", None) or (numbered and numbered[1])
    return ScenarioError(
        f"not valid OpenQASM: {str(error)[numbered.end() if numbered else 0 :]}.", (), f"{file}:{line or 1}"
    )
