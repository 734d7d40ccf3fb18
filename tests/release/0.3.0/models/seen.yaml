format_version: 3
name: "channels"
states: ["bad", "good"]
actions: ["wait", "sense"]
horizon: 20
initial: [0.4999999999999999, 0.5000000000000001]
budgets: [0.2]
costs:
  - - [0, 1]
    - [0, 1]
rewards:
  - [0, 0]
  - [0, 1]
transitions:
  - - [0.8, 0.2]
    - [0.19999999999999996, 0.8]
  - - [0.8, 0.2]
    - [0.19999999999999996, 0.8]
seen: "when_acted"
memory: 3
