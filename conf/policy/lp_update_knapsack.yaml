lp_update_knapsack:
  _target_: wcmdp.LPUpdate
  selective: false
  rounding: knapsack
  node_limit: 10000
  margin: 0.0
