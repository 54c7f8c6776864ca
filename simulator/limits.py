"""The stated limits, each checked before the work or the allocation that it guards."""

from simulator.errors import ScenarioError

FORMAT = 1
AMPLITUDES = 2**24
OPERATOR_DIMENSION, SPARSE_DIMENSION = 4096, 2**18
STEPS = 10**6
FILE_BYTES = 16 * 10**6
NESTING = 64
TICKS = 2**63
COVARIANCES = 2000**2
HELD_ENTRIES, MADE_ENTRIES, MATRIX_PRODUCTS = 2**26, 2**30, 24
EXPRESSION_CHARACTERS = 10**6
VARYING_VISITS = 10**5
JUMPS, SLICES = 10**6, 2**24
OPERANDS = 4 * 10**6


def check_amplitudes(count: int) -> None:
    if count > AMPLITUDES:
        size = f"{count:,}" if count < 2**64 else "more than 2^64"
        raise ScenarioError(f"a system of {size} amplitudes is over the limit of 2^24 ({AMPLITUDES:,}).")


def check_operator_dimension(dimension: int) -> None:
    if dimension > OPERATOR_DIMENSION:
        raise ScenarioError(f"an operator of dimension {dimension:,} is over the limit of {OPERATOR_DIMENSION:,}.")


def check_sparse_dimension(dimension: int) -> None:
    if dimension > SPARSE_DIMENSION:
        raise ScenarioError(f"a sparse operator of dimension {dimension:,} is over the limit of {SPARSE_DIMENSION:,}.")


def check_sparse_entries(count: int) -> None:
    if count > HELD_ENTRIES:
        raise ScenarioError(f"this sparse operator could have {count:,} entries, over the limit of 2^26.")


def check_steps(count: int) -> None:
    if count > STEPS:
        raise ScenarioError(f"a trial has more steps after unrolling than the limit of 10^6 ({STEPS:,}).")


def check_expression(length: int) -> None:
    if length > EXPRESSION_CHARACTERS:
        raise ScenarioError(
            f"an expression of {length:,} characters is over the limit of {EXPRESSION_CHARACTERS:,}. "
            "Write a long sum with sum(…), and a large matrix as a list of rows without quotes."
        )


def check_varying_visits(count: int) -> None:
    if count > VARYING_VISITS:
        raise ScenarioError(
            f"an operator that uses `visit` has {count:,} visits, over the limit of {VARYING_VISITS:,}."
        )


def check_formulas(operands: int) -> None:
    if operands > OPERANDS:
        raise ScenarioError(f"written out for every visit, the expressions are over the limit of {OPERANDS:,} terms.")


def check_covariances(pairs: int) -> None:
    if pairs > COVARIANCES:
        raise ScenarioError(
            f"the errors of these statistics need more covariances than the limit of {COVARIANCES:,}, which is "
            "those of 2,000 means in one statistic. Add results up inside one mean, as in mean(sum(probe))."
        )


def check_nesting(depth: int) -> None:
    if depth > NESTING:
        raise ScenarioError(f"this is nested deeper than the limit of {NESTING} levels.")


def check_format(version: int) -> None:
    if version > FORMAT:
        raise ScenarioError(f"format {version} is newer than this release, which reads format {FORMAT}. Upgrade it.")
