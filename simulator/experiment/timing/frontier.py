"""What a long formula makes a step wait for."""

from collections.abc import Callable

from simulator.language.formulas import Apply, Formula, Read, parts


class Frontier:
    """The results that a formula reads, but of very many only the last on each path. Each part is gone through once."""

    MANY = 64

    def __init__(self, place_of: Callable[[Read], tuple[str, int] | None]) -> None:
        self._place_of = place_of
        # Each with whether it has been cut down.
        self._known: dict[Apply, tuple[frozenset[Read], bool]] = {}

    def reads(self, formula: Formula) -> frozenset[Read]:
        for part in parts([formula], self._known):
            each = list(map(self._of, part.operands))
            found, is_cut = frozenset().union(*(own for own, _ in each)), any(it for _, it in each)
            if is_cut := is_cut or len(found) > self.MANY:
                placed = sorted(((self._place_of(it) or (it.device, it.visit)), it) for it in found)
                found = frozenset({path: read for (path, _), read in placed}.values())
            self._known[part] = found, is_cut
        return self._of(formula)[0]

    def _of(self, formula: Formula) -> tuple[frozenset[Read], bool]:
        if isinstance(formula, Apply):
            return self._known[formula]
        return frozenset([formula] if isinstance(formula, Read) else ()), False
