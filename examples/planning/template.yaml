name: clinic
description: >-
  Weekly calls that help patients keep to a treatment. The patients and all figures are made up.
states: [on track, slipping, lapsed]
actions: [wait, call]
resources: [calls]
horizon: 12        # weeks to look ahead
budgets: 150/2000  # 150 calls a week among 2,000 patients
costs: [0, 1]      # wait, call
rewards:           # a week on treatment: wait, call
  - [1, 1]         # on track
  - [0.5, 0.5]     # slipping
  - [0, 0]         # lapsed
