myopic:
  _target_: wcmdp.Myopic
