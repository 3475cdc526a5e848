"""How many of their cases the sweeps take: all for `scripts/matrix`, or the fewest for a second PyAV."""

import os

WHOLE = bool(os.environ.get("FRAMESCALE_WHOLE_MATRIX"))
LEAST = bool(os.environ.get("FRAMESCALE_LEAST_MATRIX"))
