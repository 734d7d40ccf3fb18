# @package _global_
defaults:
  - /model@instances.degenerate: random
  - /model@instances.non_degenerate: random
  - override /policy: [lp_update, occupation_measure]
  - _self_

# The paper does not give its models. Seed 0 is the first non-degenerate one, and seed 3 the second
# degenerate one. The first, seed 2, is barely so: its 1/√N only takes over near N = 10^8.
instances:
  degenerate: {states: 5, actions: 3, resources: 2, seed: 3}
  non_degenerate: {states: 5, actions: 3, resources: 2, seed: 0}
n: [100, 300, 1000, 3000, 10000, 30000, 100000, 300000, 1000000, 3000000, 10000000]
replicas: 1000
report:
  title: Rates of convergence
  description: How fast does each policy's gap close, and what does theory guarantee?
