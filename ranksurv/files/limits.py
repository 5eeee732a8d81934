"""Sizes past which a file is refused before it is unpacked."""

from ranksurv.core.errors import InputError

LIMITS = {
    "bytes": 1_000_000_000,
    "bytes when unpacked": 500_000_000,
    "columns": 20_000,
    "cells": 200_000_000,
    "items": 20_000,
}


def check_limit(size: int, unit: str) -> None:
    """Refuse a size past its limit."""
    if size > LIMITS[unit]:
        raise InputError(
            f"It has {size:,} {unit}, and the limit is {LIMITS[unit]:,}. Keep only what the "
            "analysis needs, or load it with pandas and build the rankings in Python."
        )


def is_too_sparse(n_rankings: int, n_items: int, n_listed: int) -> bool:
    """Say whether adding the unlisted items would take more memory than a mere guess is worth."""
    return n_rankings * n_items > max(5_000_000, 100 * n_listed)
