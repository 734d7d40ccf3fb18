description: >-
  Machines that wear out, over twelve weeks. A service is quick and takes few parts; an overhaul
  takes the machine out for the week and makes it as good as new. The figures are made up.
states: [good, worn, failing, broken]
actions: [run, service, overhaul]
resources: [crew days, parts]
horizon: 12
initial: [0.4, 0.3, 0.2, 0.1]
budgets: [0.3, 0.35]  # a week, for each machine of the fleet

costs:  # run, service, overhaul
  - [0, 1, 3]  # crew days
  - [0, 1, 5]  # parts

rewards:  # a week's output: run, service, overhaul
  - [10, 9, 0]  # good
  - [8, 7, 0]   # worn
  - [5, 4, 0]   # failing
  - [0, 0, 0]   # broken

allowed:
  - [yes, no, no]
  - [yes, yes, yes]
  - [yes, yes, yes]
  - [yes, no, yes]

transitions:  # action, state, next, probability
  - [run, good, good, 0.75]
  - [run, good, worn, 0.23]
  - [run, good, broken, 0.02]
  - [run, worn, worn, 0.7]
  - [run, worn, failing, 0.25]
  - [run, worn, broken, 0.05]
  - [run, failing, failing, 0.6]
  - [run, failing, broken, 0.4]
  - [run, broken, broken, 1]
  - [service, worn, good, 0.6]
  - [service, worn, worn, 0.4]
  - [service, failing, worn, 0.6]
  - [service, failing, failing, 0.4]
  - [overhaul, worn, good, 1]
  - [overhaul, failing, good, 1]
  - [overhaul, broken, good, 1]
