lp_index:
  _target_: wcmdp.LPIndex
