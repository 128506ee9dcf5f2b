"""Build households up from sub-loads and scale them to a town or feeder.

After Mohseni, Rutovitz, Smith and McCoy (2023), sections 3.5, 3.6 and 4.7 and appendix B.
"""
