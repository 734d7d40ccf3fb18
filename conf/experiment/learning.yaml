# @package _global_
# For a fitted model: wcmdp experiment=learning model=file model.path=FILE truth=posterior n=ARMS
defaults:
  - /model@instances.uniform_rows: uniform_rows
  - /model@truth: uniform_rows
  - override /policy: [learner, learner_mean, informed, lp_update, at_random]
  - _self_

truth: {seed: null}
n: 40
replicas: 200
curves: true
report:
  title: Learning while acting
  description: >-
    Each replica meets its own true model. The learners plan on a draw from their posterior, or on
    its mean. The informed policy plans on the truth, and lp_update on the given model throughout.
  figure: regret
