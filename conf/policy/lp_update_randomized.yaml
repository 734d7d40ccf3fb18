lp_update_randomized:
  _target_: wcmdp.LPUpdate
  selective: false
  rounding: randomized
  node_limit: 10000
  margin: 0.0
