"""Whose data a raster is made from. A download says so in its tags, and whatever is made of it says the same."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ....jobs.credits import CREDITS_TAG, SEPARATOR


def credit_tags(credits: Iterable[str]) -> dict[str, str]:
    text = SEPARATOR.join(dict.fromkeys(" ".join(each.split()) for each in credits if each))
    # Other programs show the second, which we never read, as it may hold a drone pilot's name.
    return {CREDITS_TAG: text, "TIFFTAG_COPYRIGHT": text} if text else {}


def credits_in(tags: Mapping[str, str]) -> tuple[str, ...]:
    text = tags.get(CREDITS_TAG) or tags.get(CREDITS_TAG.lower())
    return tuple(text.split(SEPARATOR)) if text else ()
