ftva:
  _target_: wcmdp.FTVA
  virtual_start: null
