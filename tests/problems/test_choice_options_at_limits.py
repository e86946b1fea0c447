"""A `Choice` has a limit on its number of options."""

import itertools

import pytest

import jaxmmo as mmo


@pytest.mark.parametrize("options", [range(10**9), range(10**30), itertools.count()])
def test_too_many_options_are_refused(options):
    """Even an endless iterator is refused at once."""
    with pytest.raises(mmo.InputError, match="at most 1,000,000 options"):
        mmo.Choice(options)
