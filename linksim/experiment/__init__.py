"""Links, experiment files, sweeps, statistics, theory and results."""

from linksim.core.namespace import OWN_PACKAGES, require_own_package

for _package in OWN_PACKAGES:
    require_own_package(_package)
