# Cost on 2 cores: 20 s
# The contact process. Its published threshold is k1 = 1.64877 / 4 = 0.412193.
description: The SIS threshold on the lattice, from the crossing of three sizes.
model: sis
engines: [kmc]
parameters:
  k1: {linspace: [0.4, 0.425, 6]}
  k2: 1
lattice: {L: [10, 20, 40]}
initial: {fraction: {I: 1}}
time: {stop: 20000, step: 10}
seeds: 16
quasi_stationary:
  method: restart  # so near the threshold, plain runs would soon be dead
  burn_in: 2000
figures:
  - {kind: threshold, x: k1}
  - {kind: curve, statistic: qs_mean, x: k1, by: L}
  - {kind: curve, statistic: qs_lifetime, x: k1, by: L, log: true}
