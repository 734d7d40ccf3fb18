lp_update_rolling:
  _target_: wcmdp.RollingLPUpdate
  window: 10
  rounding: null  # at random where that is perfect, and down elsewhere
  node_limit: 10000
