"""Run the command as `python -m streamcp`."""

import sys

from streamcp.cli import main

if __name__ == "__main__":
    sys.exit(main())
