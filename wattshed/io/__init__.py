"""Read meter, weather, price, tariff and registry files, and write CSV."""
