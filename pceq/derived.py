"""Frozen objects that fill in some of their own fields, and do so afresh under `dataclasses.replace`.

`replace` reads every field and passes it to the constructor, which cannot tell a target that the engineer
stated from one that was derived from the old limits. But `replace` also passes on an `InitVar`. So such a
class declares `_original: InitVar[Any] = ITSELF`, which is None in a direct call and the old object under
`replace`.
"""

from collections.abc import Mapping
from copy import copy
from types import MappingProxyType
from typing import Any, Self


class _Itself:
    """Read from the class, as a field's default is, this is None. Read from an instance, it is that one."""

    def __get__(self, instance: object, owner: type | None = None) -> object:
        return instance


ITSELF: Any = _Itself()


class Deriving:
    """Remembers what was stated for each field that it has filled in or narrowed."""

    _stated: Mapping[str, Any] = MappingProxyType({})

    def _derive(self, **values: Any) -> None:
        """Fill in these fields."""
        stated = {name: getattr(self, name) for name in values}
        vars(self).update(values, _stated=stated | dict(self._stated))

    def _undo_derived(self, original: Self | None) -> dict[str, Any]:
        """Put back what was stated, in each field that `replace` only carried over; return the old values.

        The test is identity, so that an equal value which the caller wrote counts as stated.
        """
        if original is None:
            return {}
        carried = {
            name: getattr(self, name)
            for name in original._stated
            if getattr(self, name) is getattr(original, name)
        }
        vars(self).update({name: original._stated[name] for name in carried})
        return carried

    def pinned(self, *names: str) -> Self:
        """A copy in which these fields count as stated, so that `replace` keeps them."""
        if self._stated.keys().isdisjoint(names):
            return self
        other = copy(self)
        vars(other)["_stated"] = {name: value for name, value in self._stated.items() if name not in names}
        return other


def without_history(state: dict[str, Any]) -> dict[str, Any]:
    """A `Deriving` object's attributes, without the note of what was stated."""
    return {name: value for name, value in state.items() if name != "_stated"}
