states: [good, worn, poor]
actions: [wait, mend]
resources: [money]
rewards: [[1, 1], [0.63, 0.63], [0.17, 0.17]]
costs: [[0, 1], [0, 1.3], [0, 2.9]]
budgets: 0.23
carry: true
horizon: 5
targets:
  poor: {measure: [0, 0, 1], at_most: 0.21, start: 2, penalty: 7}
