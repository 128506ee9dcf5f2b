"""From raw readings to ordered, validated values with their gaps filled."""
