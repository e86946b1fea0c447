"""Archives keep evaluated points. The names in `__all__` are public, for your own algorithms.

An archive is a `Part` that holds only its parameters. Its methods are pure functions of a state,
which goes into the algorithm's memory.
"""

from jaxmmo.archives.archives import Archives
from jaxmmo.archives.convergence import ConvergenceArchive
from jaxmmo.archives.diversity import DiversityArchive
from jaxmmo.archives.minima import MinimaArchive
from jaxmmo.archives.subset_labels import SubsetLabelling
from jaxmmo.archives.subset_selection import SubsetSelection

__all__ = [
    "Archives",
    "ConvergenceArchive",
    "DiversityArchive",
    "MinimaArchive",
    "SubsetLabelling",
    "SubsetSelection",
]
