format_version: 3
name: "bridges"
states: ["good", "fair", "worn", "poor"]
actions: ["wait", "repair", "replace"]
resources: ["money"]
horizon: 15
initial: [0.4, 0.3, 0.15, 0.15]
budgets: [0.2]
carry: [true]
targets:
  poor:
    measure: [0, 0, 0, 1]
    at_most: 0.1
    start: 8
    penalty: 20
costs:
  - - [0, 1, 8]
    - [0, 1, 8]
    - [0, 2, 8]
    - [0, 2, 8]
rewards:
  - [1, 1, 1]
  - [0.8, 0.8, 0.8]
  - [0.5, 0.5, 0.5]
  - [0.3, 0.3, 0.3]
transitions:
  - - [0.9, 0.1, 0, 0]
    - [0, 0.88, 0.12, 0]
    - [0, 0, 0.85, 0.15]
    - [0, 0, 0, 1]
  - - [0.9, 0.1, 0, 0]
    - [0.9, 0.1, 0, 0]
    - [0, 0.88, 0.12, 0]
    - [0, 0, 0, 1]
  - - [0.9, 0.1, 0, 0]
    - [0.9, 0.1, 0, 0]
    - [0.9, 0.1, 0, 0]
    - [0.9, 0.1, 0, 0]
