"""``python -m pymc_extremes``: the same as the ``pymc-extremes`` command."""

import sys

from pymc_extremes.cli import main

if __name__ == "__main__":
    sys.exit(main())
