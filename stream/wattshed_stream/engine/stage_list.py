"""The stages that the engine runs, in order.

An event goes to each stage that subscribes to it, from first to last. So a stage that reads the
state of an earlier one sees that state after the event. To add a stage, add its class here.
"""

from collections.abc import Callable

from wattshed_models.core.stage import Stage
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.stages.change import ChangeStage
from wattshed_stream.engine.stages.clock import ClockStage
from wattshed_stream.engine.stages.control import ControlStage
from wattshed_stream.engine.stages.ev import EvStage
from wattshed_stream.engine.stages.forecast import ForecastStage
from wattshed_stream.engine.stages.group_load import GroupLoadStage
from wattshed_stream.engine.stages.imputation import ImputationStage
from wattshed_stream.engine.stages.installation import InstallationStage
from wattshed_stream.engine.stages.profiles import ProfileStage
from wattshed_stream.engine.stages.summary import SummaryStage
from wattshed_stream.engine.stages.voltage import VoltageStage
from wattshed_stream.engine.stages.water_heater import WaterHeaterStage
from wattshed_stream.engine.stages.weather import WeatherStage

STAGES: list[Callable[[PartitionContext], Stage]] = [
    ClockStage,
    VoltageStage,
    ImputationStage,
    EvStage,
    GroupLoadStage,
    InstallationStage,
    ProfileStage,
    WaterHeaterStage,
    ChangeStage,
    WeatherStage,
    ForecastStage,
    ControlStage,
    SummaryStage,
]
