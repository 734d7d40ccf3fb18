# @package _global_
defaults:
  - /model@instances.dense: random
  - /model@instances.tridiagonal: random
  - override /policy: [lp_update, occupation_measure]
  - _self_

# The paper does not give its model. These are the family's first seed: one mixes fast, one slowly.
instances:
  dense: {actions: 3, resources: 2}
  tridiagonal: {actions: 3, resources: 2, structure: tridiagonal}
grid:
  horizon: [5, 10, 20, 30, 40, 50, 60]
n: [10000, 100000]
replicas: 400
report:
  title: Gap against the horizon
  description: How does the gap change with the number of epochs?
  figure: horizon
