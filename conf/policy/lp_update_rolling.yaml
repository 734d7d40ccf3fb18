lp_update_rolling:
  _target_: wcmdp.RollingLPUpdate
  window: 10
