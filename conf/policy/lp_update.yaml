lp_update:
  _target_: wcmdp.LPUpdate
  selective: false
  rounding: floor
  node_limit: 10000
  margin: 0.0
