"""The update rules by name."""

from linksim.adaptive.lms import LMS
from linksim.adaptive.rls import RLS
from linksim.adaptive.rule import Rule

RULES: dict[str, type[Rule]] = {rule.declared_name: rule for rule in (LMS, RLS)}
