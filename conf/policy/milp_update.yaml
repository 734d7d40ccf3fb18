milp_update:
  _target_: wcmdp.MILPUpdate
  node_limit: 10000
