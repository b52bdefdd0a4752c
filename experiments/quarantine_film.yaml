# Cost on 2 cores: 10 s
# The quarantine experiment on a lattice small enough to watch: each case grows a ragged ring.
description: A film of an SIR epidemic under quarantine.
model: sir
engines: [kmc, ode]
parameters: {k1: 1, k2: 1, d: 0.5}
lattice: {L: 400}
initial: {fraction: {I: 1e-4}}
time: {stop: 120, step: 0.2}
snapshots: {times: {linspace: [0, 120, 61]}}
figures: [film]
