"""`python -m pipeline` is the `wcmdp` command."""

from pipeline.cli import main

main()
