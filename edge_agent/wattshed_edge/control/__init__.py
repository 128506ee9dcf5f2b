"""Make a site's devices follow their setpoints, within local limits."""
