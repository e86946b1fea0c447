"""Tunes the parameters of an algorithm by iterated racing (López-Ibáñez et al. 2016).

A trial is one configuration of the parameters. An instance is one problem with one seed. A race
runs many trials on the same instances, and drops the poor ones as soon as that shows. The best
trials of a race, its elites, go on into the next one, together with new trials sampled near them.

- `tune.py` checks the arguments, and carries out the search and the final comparison.
- `space.py` turns points of the unit cube into algorithms.
- `sampling.py` proposes those points.
- `race.py` has the races, and shares the budget among them.
- `trial_runs.py` makes the runs, and puts the scores of different problems on one scale.
- `validation.py` compares the winner with the starting algorithm.
- `model.py` pools the runs of similar trials, to pick the winner and say which parameters matter.
- `result.py` has what `tune` returns.
"""
