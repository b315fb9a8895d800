"""From meters and level gauges to the water that each zone takes."""
