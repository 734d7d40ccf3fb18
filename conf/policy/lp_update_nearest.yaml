lp_update_nearest:
  _target_: wcmdp.LPUpdate
  selective: false
  rounding: nearest
  node_limit: 10000
  margin: 0.0
