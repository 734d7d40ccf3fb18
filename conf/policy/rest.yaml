rest:
  _target_: wcmdp.Rest
