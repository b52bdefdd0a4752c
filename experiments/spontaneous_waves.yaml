# Cost on 2 cores: 10 s
# After Semendyaeva and Makeev (2021). With 60 % immune, most cases die out. The rest grow into
# rings, and each wave leaves a few cases that start the next. Spirals take more room and time.
description: Rings arise from a random start, again and again.
model: sirs
engines: [kmc]
parameters: {k1: 20, k2: 1, k3: 0.06}
lattice: {L: 2000}
initial: {fraction: {I: 1e-4, R: 0.6}}
time: {stop: 500, step: 0.5}
snapshots: {times: [5, 10, 25, 50, 250, 500], block: 2}
