"""`python -m pipeline` is the `wcmdp` command."""

import sys
from pathlib import Path

# `-m` puts the working folder first on the path, where a user's files would shadow dependencies.
if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parents[1]:
    del sys.path[0]

from pipeline.command.cli import main

main()
