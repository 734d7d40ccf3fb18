lp_priority:
  _target_: wcmdp.LPPriority
  order: null
  by: null  # label or index, where states are named by numbers
