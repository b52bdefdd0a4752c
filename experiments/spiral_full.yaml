# Cost on 2 cores: 6 h, extrapolated
# The published run. One spiral turns for a long time; then it breaks near its tip, and the pieces
# take over the lattice. `--set time.stop=2000` ends it early.
# In about 4 runs of 10, seed 0 among them, infection leaks back through the start's four immune
# rows and makes more spirals. Seed 1 is the first in which it does not.
description: A spiral on the published 10000 x 10000 sites, until it breaks up into chaos.
model: sirs
engines: [kmc]
parameters: {k1: 10, k2: 1, k3: 0.04}
lattice: {L: 10000, boundary: free}
initial: {pattern: spiral}
time: {stop: 50000, step: 5}
seeds: [1]
snapshots: {times: [50, 500, 1000, 1500, 5000, 15000, 25000, 35000, 50000], block: 10}
