name: A pulsed source of single photons
description: >-
  A π pulse excites a quantum dot. If it decays during the pulse, it can be excited again and give a second photon.
  Look for `g2`, which is g²(0), to fall as you shorten `width`.
trials: 40000
parameters:
  gamma: 1 GHz
  width: 0.2 ns
sources:
  dot: {state: ket('0')}
monitors:
  pmt:
    hamiltonian: sqrt(pi) / width * exp(-((t - 0.8 ns) / width)**2) * sx
    jumps: {photon: sqrt(gamma) * destroy(2)}
    efficiency: 0.7
    duration: 6 ns
paths:
  q: [dot, pmt]
statistics:
  photons: mean(pmt)
  g2: mean(pmt * (pmt - 1)) / photons**2
