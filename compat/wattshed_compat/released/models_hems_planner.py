"""The names of ``models.hems.planner``."""

NEW_NAMES = {
    "BatteryPart": "wattshed_models.hems.planner.BatteryPart",
    "BlockTerm": "wattshed_models.hems.planner.BlockTerm",
    "CarPart": "wattshed_models.hems.planner.CarPart",
    "CarStay": "wattshed_models.hems.planner.CarStay",
    "DemandTerm": "wattshed_models.hems.planner.DemandTerm",
    "GridBound": "wattshed_models.hems.planner.GridBound",
    "GridPart": "wattshed_models.hems.planner.GridPart",
    "Method": "wattshed_models.hems.planner.Method",
    "Problem": "wattshed_models.hems.planner.Problem",
    "Schedule": "wattshed_models.hems.planner.Schedule",
    "SolarPart": "wattshed_models.hems.planner.SolarPart",
    "SolverError": "wattshed_models.hems.planner.SolverError",
    "TankPart": "wattshed_models.hems.planner.TankPart",
    "solve": "wattshed_models.hems.planner.solve",
}
