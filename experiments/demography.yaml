# Cost on 2 cores: 5 s
# After E. V. Dvorkina.
description: Births and deaths give SIR an endemic level; I equals R there when mu = k2.
model: sir
engines: [ode]
cases:  # infection, recovery, and death with a susceptible newborn in its place
  - {k1: 1, k2: 0.3, mu: 0}
  - {k1: 1, k2: 0.3, mu: 0.05}
  - {k1: 1, k2: 0.3, mu: 0.1}
  - {k1: 1, k2: 0.3, mu: 0.3}
  - {k1: 1, k2: 0.3, mu: 0.5}
  - {k1: 1.5, k2: 0.2, mu: 0.2}
  - {k1: 1, k2: 0.5, mu: 0.2}
population: {contacts: 1}  # makes k1 the textbook beta
initial: {fraction: {I: 0.001}}
time: {stop: 30, step: 0.1}
