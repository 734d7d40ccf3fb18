longest_first:
  _target_: queues.LongestFirst
  shortest: 1
