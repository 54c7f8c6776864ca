"""How often the audit fails a sound clock."""

from timing import EPR

import simulator


def main(trials: int = 20_000) -> None:
    for name, seeds in (("epr", 12_000), ("chsh", 2000), ("stern-gerlach", 2000)):
        scenario = simulator.load(EPR.with_name(f"{name}.yaml"))
        audits = (simulator.audit(scenario, trials=trials, seed=seed, engine="compiled") for seed in range(seeds))
        print(
            f"{name}: {sum(not audit.passed for audit in audits)} of {seeds:,} audits of {trials:,} trials failed",
            flush=True,
        )


if __name__ == "__main__":
    main()
