"""A bar for a fit that has proved long."""

from tqdm import tqdm

_QUIET_SECONDS = 2.0
_SHARE = 0.03  # of the way that is left, for each step


class Progress(tqdm):
    """A bar that appears after a while. The number of steps is not known, so it slows down."""

    def __init__(self) -> None:
        style = "Fitting the record: {percentage:3.0f}%|{bar}| {elapsed}"
        super().__init__(total=1, delay=_QUIET_SECONDS, bar_format=style, leave=False, miniters=0)

    def advance(self) -> None:
        self.update(_SHARE * (1 - self.n))
