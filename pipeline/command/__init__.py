"""The `wcmdp` command: its arguments, its jobs, and what it prints and records."""
