# Cost on 2 cores: 10 s
# After Semendyaeva and Makeev (2021), with the rates of the pulse. Nothing brings the infection
# back once the ring has left through the free edges.
description: One case starts a ring, which leaves the lattice at rest.
model: sirs
engines: [kmc]
parameters: {k1: 5, k2: 1, k3: 0.04}
lattice: {L: 1000, boundary: free}
initial: {pattern: centre}
time: {stop: 150, step: 0.5}
seeds: 8
snapshots: {times: [10, 25, 40, 55, 80, 150]}
