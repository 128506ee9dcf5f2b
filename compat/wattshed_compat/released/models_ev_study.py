"""The names that ``models.ev.study`` had in release 0.1.0, and where each is now."""

NEW_NAMES = {
    "Owner": "wattshed_models.ev.study.Owner",
    "Period": "wattshed_models.ev.study.Period",
    "Study": "wattshed_models.ev.study.Study",
    "StudyHome": "wattshed_models.ev.study.StudyHome",
    "StudyOptions": "wattshed_models.ev.study.StudyOptions",
    "run_study": "wattshed_models.ev.study.run_study",
}
