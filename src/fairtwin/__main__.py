"""``python -m fairtwin``."""

from fairtwin._cli.process import run

run()
