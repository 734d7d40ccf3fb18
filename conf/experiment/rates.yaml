# @package _global_
defaults:
  - /model@instances.degenerate: random
  - /model@instances.non_degenerate: random
  - override /policy: [lp_update, occupation_measure]
  - _self_

# The paper does not give its models. These are the first seed of each kind.
instances:
  degenerate: {states: 5, actions: 3, resources: 2, seed: 2}
  non_degenerate: {states: 5, actions: 3, resources: 2, seed: 0}
n: [100, 300, 1000, 3000, 10000, 30000, 100000, 300000, 1000000, 3000000, 10000000]
replicas: 1000
report:
  title: Degenerate and non-degenerate models
  description: Convergence rates on two random models.
