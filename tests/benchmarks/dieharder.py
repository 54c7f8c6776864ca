"""Feeds the clocks' readings, 1 µs apart, to the quicker tests of Debian's `dieharder`."""

import subprocess
from collections import Counter
from contextlib import suppress

import simulator

TESTS = (0, 4, 8, 10, 11, 12, 15, 100, 101, 102)
CLOCKS = {"philox": simulator.Philox(), "sine": simulator.Sine()}


def verdicts(clock: simulator.Clock, test: int) -> tuple[str, str]:
    words = ["dieharder", "-g", "200", "-d", str(test)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        with suppress(BrokenPipeError):
            for block in clock.words(stride=10**6):
                process.stdin.write(block)
        rows = [[cell.strip() for cell in line.split("|")] for line in process.stdout.read().decode().splitlines()]
    rows = [row for row in rows if row[-1] in ("PASSED", "WEAK", "FAILED")]
    return rows[0][0], ", ".join(f"{count} {word.lower()}" for word, count in Counter(row[-1] for row in rows).items())


if __name__ == "__main__":
    print(f"| test | {' | '.join(CLOCKS)} |\n|---|---|---|")
    for number in TESTS:
        found = [verdicts(clock, number) for clock in CLOCKS.values()]
        print(f"| `{found[0][0]}` | {' | '.join(verdict for _, verdict in found)} |", flush=True)
