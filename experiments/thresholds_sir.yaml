# Cost on 2 cores: 20 s
# Tomé and Ziff (2010) put the threshold at k1 = 1.166427.
description: The SIR threshold on the lattice, from outbreaks that start with one person.
model: sir
engines: [kmc]
parameters:
  k1: {linspace: [1.05, 1.3, 6]}
  k2: 1
lattice: {L: [16, 32, 64]}
initial: {count: {I: 1}}
time: {points: [0, 10000]}  # only the final size counts, and by then every outbreak is over
seeds: 8000
figures:
  - {kind: threshold, x: k1}
  - {kind: curve, statistic: final_size, x: k1, by: L}
