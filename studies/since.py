"""The adaptive method and the timing on the time since an onset."""

from studies.early import main
from studies.early_designs import SINCE

if __name__ == "__main__":
    main({(name, 100_000): 1 for name in SINCE}, "since", __doc__)
