"""The bundled loan models, a spec and invented applicants, from scripts/make_example.py."""

from pathlib import Path

FOLDER = Path(__file__).resolve().parent
MODEL = FOLDER / "loan.h5"
SPEC = FOLDER / "loan.toml"
DATA = FOLDER / "loan.csv"
