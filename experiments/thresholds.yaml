# Cost on 2 cores: 90 s
# The line rises towards SIR's threshold as k3 falls, and sinks to that of SIS as k3 grows:
# thresholds_sir and thresholds_sis find those two. The pair approximation gives
# k1 = (1 + k3) / (2 + 3 k3), and the mean field 1 / 4.
description: The SIRS threshold line on the lattice, beside the pair approximation's.
model: sirs
engines: [kmc, pair, ode]
parameters:
  k1: {logspace: [0.24, 1.1, 48]}  # wide enough for all three engines
  k2: 1
  k3: [0.2, 0.5, 1, 2, 10]  # below these, outbreaks are too wide for such small lattices
lattice: {L: [12, 24, 48]}
initial: {fraction: {I: 0.2}}
time: {stop: 3000, step: 1}
seeds: 4
quasi_stationary: {method: restart, burn_in: 300}
figures:
  - {kind: threshold_line, x: k3, y: k1}
  - {kind: threshold, x: k1, panels: k3, at: {k3: [0.2, 0.5, 2, 10]}}
  - {kind: curve, statistic: qs_mean, x: k1, panels: k3, at: {k3: [0.2, 0.5, 2, 10]}}
