# @package _global_
# For a model that `wcmdp fit` wrote: wcmdp experiment=gain model=file model.path=FILE n=ARMS
defaults:
  - override /policy: [lp_update_knapsack, at_random, rest, in_turn]
  - _self_

where_applicable: [in_turn]
truth: posterior
n: 1000
replicas: 400
report:
  title: The gain from planning
  description: A fitted model's policy beside doing nothing, and beside spending the budgets at random.
