name: First detection of a quantum walk
description: >-
  A quantum walk on a ring of six sites is looked for where it began, and always returns. Look at `looks`: the mean
  number of looks is 4, the number of different energies, whatever the time between them.
period: 1 ms

parameters:
  tau: 1 us
  hop: [[0, 1, 0, 0, 0, 1], [1, 0, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0], [0, 0, 1, 0, 1, 0], [0, 0, 0, 1, 0, 1], [1, 0, 0, 0, 1, 0]]
  home: basis(6, 0)

sources:
  walker: {state: home}

gates:
  walk: {hamiltonian: 1 MHz * hop, duration: tau}

detectors:
  found: {observable: proj(home)}

paths:
  x: [walker, {repeat: 60, until: found == 1, path: [walk, found]}]

statistics:
  looks: mean(first(found == 1) + 1)
  still_away: probability(clicked(found))

distributions:
  arrival: first(found == 1) + 1
