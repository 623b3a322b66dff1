"""Lists come a page at a time. A cursor stays valid while rows are added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field

from strainwatch.errors import UserError
from strainwatch.times import END

T = TypeVar("T")
R = TypeVar("R")


class Page(BaseModel, Generic[T]):
    """One page of a list."""

    items: list[T]
    next: str | None = Field(
        description="Pass this as `cursor` for more. It is null on the last page."
    )


@dataclass(frozen=True, slots=True)
class PageRequest:
    """The cursor and the page size that a caller asked for."""

    cursor: str
    size: int

    @property
    def limit(self) -> int:
        """Return how many rows to fetch. One extra row shows whether another page follows."""
        return self.size + 1

    def number(self, default: int) -> int:
        """Return the cursor as an integer, or `default` on the first page."""
        try:
            return max(-END, min(int(self.cursor or default), END))
        except ValueError:
            raise UserError("cursor: pass the `next` of the page before") from None

    def of(self, rows: Sequence[R], item: Callable[[R], T], key: Callable[[R], object]) -> Page[T]:
        """Build a page from up to `limit` rows. `key` gives the cursor that follows a row."""
        more = len(rows) > self.size
        return Page(
            items=[item(row) for row in rows[: self.size]],
            next=str(key(rows[self.size - 1])) if more else None,
        )

    def of_list(self, items: Sequence[T]) -> Page[T]:
        """Page a list that is whole in memory. The cursor is a place in it."""
        rows = list(enumerate(items, 1))[max(self.number(0), 0) :]
        return self.of(rows, lambda row: row[1], lambda row: row[0])


async def _page(
    cursor: Annotated[str, Query(pattern=r"^[ -~]{0,200}$")] = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> PageRequest:
    return PageRequest(cursor, limit)


Paging = Annotated[PageRequest, Depends(_page)]
