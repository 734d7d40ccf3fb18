_target_: queues.queues
size: 5
arrival: 0.3
servers: 0.35
