"""Cases that plain `make test` leaves to CI."""

import pytest


def long(*values):
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


def long_if(is_long, values):
    return [pytest.param(value, marks=[pytest.mark.long] * is_long(value)) for value in values]
