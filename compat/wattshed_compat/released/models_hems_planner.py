"""The names of ``models.hems.planner``."""

NEW_NAMES = {
    "BatteryPart": "wattshed_models.planning.BatteryPart",
    "BlockTerm": "wattshed_models.planning.BlockTerm",
    "CarPart": "wattshed_models.planning.CarPart",
    "CarStay": "wattshed_models.planning.CarStay",
    "DemandTerm": "wattshed_models.planning.DemandTerm",
    "GridBound": "wattshed_models.planning.GridBound",
    "GridPart": "wattshed_models.planning.GridPart",
    "Method": "wattshed_models.planning.Method",
    "Problem": "wattshed_models.planning.Problem",
    "Schedule": "wattshed_models.planning.Schedule",
    "SolarPart": "wattshed_models.planning.SolarPart",
    "SolverError": "wattshed_models.planning.SolverError",
    "TankPart": "wattshed_models.planning.TankPart",
    "solve": "wattshed_models.planning.solve",
}
