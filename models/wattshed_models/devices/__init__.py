"""What the controller knows of each kind of device: its state, planner terms, flexibility and setpoints.

Each kind implements ``DeviceModel`` and is listed in ``registry.DEVICE_MODELS``. The controller, in
``wattshed_models.hems``, works through that interface alone. The physics and the local control law, which
the edge agent shares, are in ``wattshed_common.control``.
"""

from wattshed_models.devices.demand_series import DemandSeries
from wattshed_models.devices.interface import ControlState, DeviceModel
from wattshed_models.devices.registry import DEVICE_MODELS, MODEL_BY_KIND, device_models_of

__all__ = [
    "DEVICE_MODELS",
    "MODEL_BY_KIND",
    "ControlState",
    "DemandSeries",
    "DeviceModel",
    "device_models_of",
]
