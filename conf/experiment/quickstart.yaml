# @package _global_
defaults:
  - /model@instances.non_degenerate: two_state
  - /model@instances.degenerate: two_state
  - _self_

instances:
  non_degenerate: {budget: 0.3}
  degenerate: {budget: 0.5}
# At each of these N, flooring 0.3 N loses the same 0.6 of an arm, so there is no zigzag.
n: [102, 202, 402, 802, 1602, 3202, 6402, 12802]
replicas: 4000
report:
  title: Quick start
  description: >-
    LP-update closes its gap as 1/N on a non-degenerate model and as 1/√N on a degenerate one. The
    occupation measure policy, which never re-solves, closes it as 1/√N on both.
