name: Weak looks that agree
description: >-
  Each weak look at Z, of sharpness s, shrinks the `coherence` by √(1 − s²). Look at how the looks agree with each
  other by s², and with a final sharp look by s, although their mean stays 0.
trials: 2000

parameters:
  n: 20
  s: 0.3

sources:
  atom: {state: ket('+')}

detectors:
  look: {observable: Z, sharpness: s}
  final: {settings: [X, Z]}

paths:
  q: [atom, {repeat: n, path: [10 ns, look]}, 10 ns, final]

statistics:
  coherence: mean(final, final.setting == 0)
  memory: mean(look[0] * look[-1])
  foresight: mean(final * sum(look) / n, final.setting == 1)
