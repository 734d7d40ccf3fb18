"""`python -m pipeline` is the `wcmdp` command."""

from pipeline.command.cli import main

main()
