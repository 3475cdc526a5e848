"""Choosing, for one output, among the items that a source gives to all."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from framescale.media.libav import Item


class Selector(ABC):
    """It comes before conversion, so what it drops is never scaled. It must not change the items."""

    @property
    def done(self) -> bool:
        """Whether it wants nothing more."""
        return False

    @abstractmethod
    def select(self, item: Item) -> Iterable[Item]: ...

    def finish(self) -> Iterable[Item]:
        """What is left once it is done, or the items have run out."""
        return ()


class Chain(Selector):
    def __init__(self, first: Selector, second: Selector) -> None:
        self._first, self._second = first, second

    @property
    def done(self) -> bool:
        return self._first.done

    def select(self, item: Item) -> Iterator[Item]:
        return self._through_second(self._first.select(item))

    def finish(self) -> Iterator[Item]:
        yield from self._through_second(self._first.finish())
        yield from self._second.finish()

    def _through_second(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            yield from self._second.select(item)


def chained(first: Selector | None, second: Selector | None) -> Selector | None:
    return Chain(first, second) if first and second else first or second
