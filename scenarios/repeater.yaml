name: A repeater whose memory waits
description: >-
  One link of a repeater is ready, and its memory dephases while the other link tries again and again. Each attempt
  takes 10 µs and succeeds one time in four. Look at how `coherence` falls as `T2` does.
parameters:
  T2: 40 us
sources:
  pair: {particles: [stored, far], state: ghz(2)}
  link: {state: ket('0')}
gates:
  attempt: {unitary: ry(60 deg)}
channels:
  memory: {kraus: "relax(1000 s, T2, 10 us * count(clicked(herald)))"}
detectors:
  herald: {observable: Z}
  here: {observable: X}
  there: {observable: X}
paths:
  stored: [pair, memory, here]
  far: [pair, there]
  photon: [link, {repeat: 12, until: herald == -1, path: [attempt, herald]}]
statistics:
  attempts: mean(count(clicked(herald)))
  coherence: mean(here * there)
