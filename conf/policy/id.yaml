id:
  _target_: wcmdp.IDPolicy
