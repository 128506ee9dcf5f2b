"""The list of the kinds of device that the controller can plan for."""

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.devices.battery.model import BatteryModel
from wattshed_models.devices.car.model import CarModel
from wattshed_models.devices.interface import DeviceModel
from wattshed_models.devices.solar import SolarInverterModel
from wattshed_models.devices.tank.model import TankModel

#: Their order is that of the solver's columns and of a site's setpoints, so add a new kind at the end.
DEVICE_MODELS: tuple[type[DeviceModel], ...] = (BatteryModel, TankModel, CarModel, SolarInverterModel)

MODEL_BY_KIND = {model.kind: model for model in DEVICE_MODELS}


def device_models_of(settings: SiteSettings) -> list[DeviceModel]:
    """A model of each controllable device that the site has."""
    devices = [model.of(settings) for model in DEVICE_MODELS]
    return [device for device in devices if device is not None]
