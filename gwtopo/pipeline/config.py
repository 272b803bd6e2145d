"""The classes of a pickled `TopologicalFeatures`, by the names that release 0.1 gave them.

A pickle finds a class by its module and name. If one of these is renamed, keep its old name here.
`TopologicalFeatures.__setstate__` fills in the fields that they have gained since.
"""

from gwtopo.analysis.config import (
    ComponentsSettings,
    Config,
    Data,
    ExtrasSettings,
    NullSettings,
    RegionSettings,
    ScanSettings,
    ViewSettings,
    WhiteningSettings,
)

__all__ = [
    "ComponentsSettings",
    "Config",
    "Data",
    "ExtrasSettings",
    "NullSettings",
    "RegionSettings",
    "ScanSettings",
    "ViewSettings",
    "WhiteningSettings",
]
