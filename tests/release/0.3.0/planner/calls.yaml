states: [lapsed, on track]
actions: [wait, call]
rewards: [[0, 0], [1, 1]]
costs: [0, 1]
budgets: 0.2
horizon: 4
seen: when_acted
memory: 4
targets:
  lapsed: {measure: [1, 0], at_most: 0.52, start: 1, penalty: 3}
