"""Turn a plan and any dispatch orders into setpoints, and check that devices follow them."""
