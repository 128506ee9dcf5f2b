"""A home battery.

``model`` estimates it and offers its flexibility, ``terms`` puts it in the linear programme, and
``commands`` makes its setpoints. ``dynamic_programme`` finds charge levels that guard against demand peaks,
``policy`` sets that up for a site's tariff, and ``dp_planner`` plans a lone battery from those levels.
"""
