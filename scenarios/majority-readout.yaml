name: Readout by majority
description: >-
  A readout that errs one time in ten is repeated five times, and the state stays as it is. Look at `wrong`: the
  majority errs less than one time in a hundred.
trials: 50000
seed: 1

parameters:
  e: 0.1

sources:
  qubit: {state: ket('+')}

detectors:
  look: {observable: Z, readout_error: e, duration: 100 ns}
  truth: {observable: Z}

paths:
  q: [qubit, {repeat: 5, path: [look]}, truth]

statistics:
  wrong: probability(sum(look) * truth < 0)

distributions:
  errors: count(look != truth)
