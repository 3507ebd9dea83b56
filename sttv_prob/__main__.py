"""``python -m sttv_prob``, which is also installed as ``sttv``."""

from sttv_prob.command.running import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
