"""How a command fails: one sentence and an exit status."""

FAILED = 1
WRONG_USAGE = 2


class Failure(Exception):
    """Ends the command with `sentence` on stderr and no traceback."""

    def __init__(self, sentence: str, status: int = FAILED) -> None:
        super().__init__(sentence)
        self.status = status
