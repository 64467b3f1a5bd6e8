"""A link, the plan that adds its missing blocks, and the trial that runs the plan."""

from linksim.core.packages import OWN_PACKAGES, require_own_package

for _package in OWN_PACKAGES:
    require_own_package(_package)
