# Cost on 2 cores: 19 h, extrapolated
# The published run: rings, then spirals, then chaos.
description: Waves from a random start, on the published 20000 x 20000 sites.
model: sirs
engines: [kmc]
parameters: {k1: 20, k2: 1, k3: 0.06}
lattice: {L: 20000}
initial: {fraction: {I: 1e-4, R: 0.6}}
time: {stop: 25000, step: 1}
snapshots: {times: [50, 500, 3300, 25000], block: 20}
