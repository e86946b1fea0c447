"""How the command line reads repeated NAME=VALUE options."""

import jaxmmo as mmo
from jaxmmo.cli.options import parse_assignments


def test_several_fields_of_one_part_are_all_kept():
    given = parse_assignments("--set", ["variation.f=0.7", "p-m=0.1", "variation.cr=0.2"])
    algorithm = mmo.algorithms.get("NSGA-II", **given)
    assert (algorithm.variation.f, algorithm.variation.cr, algorithm.p_m) == (0.7, 0.2, 0.1)
