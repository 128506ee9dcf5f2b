"""The offline, two-period EV study of Li, Li, Huang and Wang (Monash University, for C4NET).

The source is *EV charging profile extraction methodology and results*, sections 3 to 7. A home's load
in a period without the car is subtracted from its load in a period with the car. The difference is the
*uplift*, and the part of it that looks like a charger is counted as charging. ``docs/ev-study.md`` lists
our departures from the paper.
"""

from wattshed_models.ev.study.homes import Owner, StudyHome
from wattshed_models.ev.study.options import Period, StudyOptions
from wattshed_models.ev.study.run import Study, run_study

__all__ = ["Owner", "Period", "Study", "StudyHome", "StudyOptions", "run_study"]
