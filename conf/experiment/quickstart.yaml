# @package _global_
defaults:
  - /model@instances.non_degenerate: random
  - /model@instances.degenerate: two_state
  - _self_

# The random model is that of experiment=rates. Its arms move at random for ten epochs, so what
# LP-update loses to rounding differs in every replica. On the other, noise itself wastes budget.
instances:
  non_degenerate: {states: 5, actions: 3, resources: 2, seed: 0}
  degenerate: {budget: 0.5}
n: [100, 300, 1000, 3000, 10000, 30000, 100000]
replicas: 2000
report:
  title: Quick start
  description: How fast does each policy close its gap to the LP bound as the number of arms grows?
