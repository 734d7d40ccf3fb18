ftva:
  _target_: wcmdp.FTVA
  virtual_start: null
  by: null  # label or index, where states are named by numbers
