"""``python -m fairtwin``."""

import sys

from fairtwin._cli.main import main

sys.exit(main())
