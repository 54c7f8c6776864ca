# Gradual collapse. Each weak look at Z shrinks the coherence by sqrt(1 - s^2), and moves the state towards a pole.
# The looks agree with each other by s^2 and with a final sharp look by s, while their mean stays 0.
name: Gradual collapse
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
