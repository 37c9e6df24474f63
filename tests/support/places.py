"""Where the checkout and its stored files are."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
FORMAT_2 = ROOT / "tests" / "fixtures" / "format-2"
FORMAT_3 = ROOT / "tests" / "fixtures" / "format-3"
