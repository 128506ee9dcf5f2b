"""Load profiles: the mean day of a site or a group, by clock hour, with its spread.

The method is that of Mohseni, Rutovitz, Smith and McCoy (2023), *Residential load profiles for Heyfield,
Victoria*, which this package calls the Heyfield report. ``heyfield`` holds its published tables.
``monthly`` and ``pooling`` serve the live engine. ``hours``, ``groups`` and ``factors`` work on whole
histories from files. ``docs/profiles.md`` compares the two.
"""
