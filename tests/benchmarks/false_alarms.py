"""How often the audit fails a sound clock. Arguments: the number of seeds, and the trials in each audit."""

import sys

from timing import EPR

import simulator


def main(seeds: int = 2000, trials: int = 20_000) -> None:
    for name in ("epr", "chsh", "stern-gerlach"):
        scenario = simulator.load(EPR.with_name(f"{name}.yaml"))
        audits = (simulator.audit(scenario, trials=trials, seed=seed, engine="compiled") for seed in range(seeds))
        print(
            f"{name}: {sum(not audit.passed for audit in audits)} of {seeds:,} audits of {trials:,} trials failed",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
