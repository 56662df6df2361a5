"""Runs the command line as `python -m cutline`."""

import os
import sys

if __name__ == "__main__":
    # `-m` puts the working directory first on the path, where a user's own `service` or `workers` would shadow ours.
    if not sys.flags.safe_path and sys.path[0] != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]

    from cutline.cli import main

    main()
