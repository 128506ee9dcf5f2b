"""A home battery.

``model`` estimates its charge and how far it could move from its plan. ``terms`` puts it in the linear
programme, and ``commands`` makes its setpoints.

``dynamic_programme`` finds the charge to hold in reserve for demand peaks, and ``policy`` sets up that
calculation for a site's tariff. ``dp_planner`` uses the result to plan a battery with no other devices.
"""
