# A readout that errs one time in ten, repeated five times. The state stays as it is, so the
# majority errs only if three looks or more do: 10 e^3 - 15 e^4 + 6 e^5.
name: Readout by majority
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
