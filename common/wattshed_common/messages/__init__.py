"""Everything that crosses a process boundary, as typed JSON with a ``type`` tag.

Times are whole Unix seconds, and an interval is named by its start. Energy is kWh in the interval.
``grid`` is positive on import, ``solar`` on generation, ``battery`` on discharge and loads on use.
Readers ignore fields they do not know, so a field with a default can be added at any time.
This package needs msgspec alone, because the edge agent imports it.
"""
