"""Poll Wattwatchers monitors through the vendor's REST API, version 3."""
