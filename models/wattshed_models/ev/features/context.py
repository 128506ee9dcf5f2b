"""The context network's inputs: a review window, measured against the home's estimated charger.

A review window is the last 32 hours of load. The detector's first neural network, the shape network, finds
likely charging from the shape of the load. The context network refines that with the home's history.

The unnamed scale factors and offsets here are our own choices. The shipped weights were fitted with them, so
changing one means training the network again.
"""

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.charger_prior import ChargerEstimate, hours_feature
from wattshed_models.ev.features.shape import ShapeFeatures
from wattshed_models.ev.network import ShapeOutput
from wattshed_models.ev.window import WINDOW_HALF_HOURS, ReviewWindow, by_half_hour


def charger_step_match(relative_step: Floats, tolerance: float) -> Floats:
    """Near 1 for a step up of the charger's power, near -1 for such a step down, and otherwise near 0.

    ``relative_step`` is the step in load divided by the charger's power. The match falls to about a half
    when the step differs from that power by the fraction ``tolerance``.

    >>> charger_step_match(np.array([1.0, -1.0, 0.5]), tolerance=0.1).round(2).tolist()
    [1.0, -1.0, 0.02]
    """
    return relative_step / (1 + np.square((np.abs(relative_step) - 1) / tolerance))


def context_features(
    window: ReviewWindow, shape: ShapeFeatures, shape_output: ShapeOutput, charger: ChargerEstimate
) -> Floats:
    """The context network's inputs, with a row for each half hour of the window."""
    relative_step = by_half_hour(window.step_kw) / charger.level_kw
    # This tends to 1 where the load above the home's base load exceeds 90% of the charger's power, and to
    # -1 where it falls short of that.
    has_room_for_charger = np.tanh(3 * (shape.above_floor_kw / charger.level_kw - 0.9))

    # Compare the charger power that the shape network infers in each half hour with the home's history.
    past_hours_at_level = shape_output.level_shares @ (3 * charger.hours_per_day.T)
    past_steps_at_level = shape_output.level_shares @ charger.log_step_rate
    log_level_error = shape_output.log_level[:, None] - np.float32(np.log(charger.level_kw))
    level_agreement = np.exp(-8 * np.abs(log_level_error))

    columns = [
        shape.features,
        charger_step_match(relative_step, tolerance=0.06),
        charger_step_match(relative_step, tolerance=0.25),
        has_room_for_charger,
        shape_output.probability,
        hours_feature(past_hours_at_level),
        log_level_error,
        level_agreement,
        charger.log_time_of_day_ratio[window.half_hour_of_day, None],
        np.broadcast_to(charger.summary, (WINDOW_HALF_HOURS, len(charger.summary))),
        past_steps_at_level[:, None],
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)
