# The quantum Zeno effect. A pi pulse would flip the ion, but n measurements interrupt it.
# All find it unflipped with probability cos(pi/2n)^2n, which tends to 1.
name: Zeno
trials: 2000
period: 1 s

parameters:
  n: 16
  pulse: 256 ms

sources:
  ion: {state: ket('0')}

gates:
  drive: {hamiltonian: pi/pulse * sx, duration: pulse/n}

detectors:
  probe: {observable: Z}

paths:
  q: [ion, {repeat: n, path: [drive, probe]}]

statistics:
  survival: probability(sum(probe) == n)
  flipped: probability(probe[-1] == -1)
