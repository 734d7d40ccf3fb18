lp_update_selective:
  _target_: wcmdp.LPUpdate
  selective: true
  rounding: floor
  node_limit: 10000
  margin: 0.0
