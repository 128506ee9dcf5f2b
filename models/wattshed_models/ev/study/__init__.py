"""The two-period study of Li, Li, Huang and Wang (Monash University, for C4NET).

A home's load in a period without the car is taken from its load in a period with it, and what
looks like a charger in the difference is kept.
"""

from wattshed_models.ev.study.homes import Owner, StudyHome
from wattshed_models.ev.study.options import Period, StudyOptions
from wattshed_models.ev.study.run import Study, run_study

__all__ = ["Owner", "Period", "Study", "StudyHome", "StudyOptions", "run_study"]
