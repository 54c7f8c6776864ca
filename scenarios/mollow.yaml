name: The Mollow triplet
description: >-
  The light of a strongly driven atom is read by heterodyne detection. Look for three lines in its spectrum: one at
  the drive's frequency, and one a Rabi frequency to either side.
trials: 4000
period: 20 us
parameters:
  drive: 2*pi * 1 MHz * sx
  decay: sqrt(1 MHz) * destroy(2)
sources:
  atom: {state: "steady(drive, decay)"}
monitors:
  amp: {hamiltonian: drive, heterodyne: {out: decay}, duration: 200 ns}
paths:
  q: [atom, {repeat: 64, path: [amp]}]
statistics:
  field: mean(sum(amp.out_q) / 64 / sqrt(1 MHz))
