"""`python -m spimex_fem` is the `spimex` command."""

import sys

from spimex_fem.cli import main

sys.exit(main())
