lp_priority:
  _target_: wcmdp.LPPriority
  order: null
