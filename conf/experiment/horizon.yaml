# @package _global_
defaults:
  - /model@instances.random: random
  - override /policy: [lp_update, occupation_measure]
  - _self_

# The paper does not give its model. This one is the family's first seed, with the size of the
# paper's rounding example and enough resources for the floor to matter.
instances:
  random: {actions: 3, resources: 2}
grid:
  horizon: [5, 10, 20, 30, 40, 50, 60]
n: [10000, 100000]
replicas: 400
report:
  title: Gap against the horizon
  description: How the gap grows with the number of epochs, at two population sizes.
  figure: horizon
