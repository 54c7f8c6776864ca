"""What the constant expressions of one scenario may use in all. Each array may be small enough, and their sum not."""

from simulator import limits
from simulator.errors import ScenarioError


class Allowance:
    """A running count of the memory and the work that constants have used."""

    def __init__(self) -> None:
        self._held = self._made = self._products = 0.0

    def hold(self, entries: int) -> None:
        """For an array that stays. A negative number gives the room back."""
        self._held += entries
        if self._held > limits.HELD_ENTRIES:
            raise ScenarioError(
                "together, the states and operators are over the limit of 2^26 entries, which is 1 GB. "
                "Let devices act on only the particles that they need, and use one device for many visits."
            )

    def make(self, entries: int) -> None:
        self._made += entries
        if self._made > limits.MADE_ENTRIES:
            raise ScenarioError("the expressions work out more entries of arrays than the limit of 2^30.")

    def multiply(self, dimension: int, products: float = 1) -> None:
        """Before work that takes as long as so many products of matrices."""
        self._products += products * dimension**3
        if self._products > limits.MATRIX_PRODUCTS * limits.OPERATOR_DIMENSION**3:
            raise ScenarioError(
                f"working out the operators is over the limit of {limits.MATRIX_PRODUCTS} products of matrices of "
                f"dimension {limits.OPERATOR_DIMENSION:,}. Let devices act on only the particles that they need."
            )
