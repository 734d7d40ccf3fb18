# @package _global_
defaults:
  - /model@instances.random: random
  - override /policy: [lp_update, lp_update_randomized, lp_update_nearest, lp_update_knapsack, milp_update]
  - _self_

# The paper gives only its model's 10 states. This is the family's first seed.
instances:
  random: {states: 10, actions: 3, resources: 2}
n: [10, 15, 20, 30, 50, 70, 100, 200, 500]
replicas: 50
report:
  title: Rounding
  description: What does it cost to turn the LP's fractions into whole arms?
  figure: rounding
