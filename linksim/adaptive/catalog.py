"""The update rules by name."""

from linksim.adaptive import blind
from linksim.adaptive.affine_projection import AffineProjection
from linksim.adaptive.lms import LMS, NLMS
from linksim.adaptive.lms_variants import (
    AveragedLMS,
    DecayingLMS,
    LeakyLMS,
    ProjectedLMS,
    SignDataLMS,
    SignErrorLMS,
    SignSignLMS,
)
from linksim.adaptive.proportionate import ProportionateNLMS
from linksim.adaptive.rls import RLS, Kalman
from linksim.adaptive.self_tuning import SelfTuningLMS
from linksim.adaptive.sliding_window import SlidingWindowLS
from linksim.adaptive.square_root_rls import SquareRootRLS
from linksim.core.parameters import file_name
from linksim.roles.rule import Rule

_ALL: list[type[Rule]] = [
    *(
        LMS,
        NLMS,
        ProportionateNLMS,
        LeakyLMS,
        SignErrorLMS,
        SignDataLMS,
        SignSignLMS,
        DecayingLMS,
        AveragedLMS,
        ProjectedLMS,
        SelfTuningLMS,
        AffineProjection,
    ),
    *(RLS, SquareRootRLS, SlidingWindowLS, Kalman),
    *blind.BlindRule.__subclasses__(),
]
RULES = {file_name(rule): rule for rule in _ALL}
