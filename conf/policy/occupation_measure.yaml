occupation_measure:
  _target_: wcmdp.OccupationMeasure
