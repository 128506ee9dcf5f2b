"""Build households from sub-loads, scale them to a town or feeder, and compare that with measurements.

The method is that of Mohseni, Rutovitz, Smith and McCoy (2023), *Residential load profiles for Heyfield,
Victoria*, sections 3.5, 3.6 and 4.7, and appendix B. ``docs/community.md`` has its accuracy.
"""
