# For real records, `fit.infer("truth")` gives the chance of each hidden value.
name: Readout with hindsight
description: >-
  A qubit that flips now and then is read three times, and each reading errs one time in four. Look for `later`, which
  guesses its first value from all three readings, to beat `at_once`, which uses only the first.

parameters: {flip: 0.05, error: 0.25}

sources:
  qubit: {state: eye(2)/2}

channels:
  noise: {kraus: bitflip(flip)}

detectors:
  truth: {observable: Z}                        # in a laboratory, nobody records this
  look: {observable: Z, readout_error: error}

paths:
  q: [qubit, {repeat: 3, path: [truth, look, noise]}]

statistics:
  at_once: probability(look[0] == truth[0])
  later: probability(sum(look) * truth[0] > 0)
