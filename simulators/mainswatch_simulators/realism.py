"""How far the simulated world is from the model."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Realism:
    """Errors of the network are the largest possible; all other sizes are standard deviations.

    The swings of demand follow five real districts' hourly inflows, published by the Battle of Water
    Demand Forecasting (CC BY 4.0).
    """

    roughness_error: float = 0.10
    diameter_error: float = 0.05
    base_demand_error: float = 0.10

    junction_noise: float = 0.25
    """Of one junction's demand, from one step to the next."""
    junction_day_swing: float = 0.05
    """Of one junction's demand, from one day to the next."""
    hour_swing: float = 0.04
    habit_swing: float = 0.035
    """Of the day's shape, which changes over weeks."""
    day_swing: float = 0.03
    season_swing: float = 0.06
    weekend_lie_in: float = 0.22
    """The share of demand that is missing at 7 on a weekend morning. It comes later in the day."""

    pressure_bias_m: float = 0.3
    head_noise_m: float = 0.02
    """Of pressures and levels."""
    meter_gain_error: float = 0.01
    meter_noise: float = 0.005
    rounding: float = 0.01
    """The last digit that a sensor reports, in m or in m³/h."""
    lost_share: float = 0.005
    """Of readings, each lost alone."""
    outages_per_day: float = 0.005
    """For each sensor. One lasts up to eight hours."""
    zero_share: float = 6e-5
    """Of pressure readings, which a logger gives as zero."""

    valve_wander_m: float = 0.0
    """Of each pressure-reducing valve's outlet, over hours."""
    valve_sag_m: float = 0.0
    """How far such an outlet falls at the valve's usual peak flow."""
    night_setback_m: float = 0.0
    """How far such a valve's setpoint is lowered from 23:00 to 05:00."""
    source_wander_m: float = 0.0
    """Of each reservoir's head, over half a day."""
    garden_watering: float = 0.0
    """What a quarter of the customers add at dawn and dusk on some days, as a share of their mean demand."""
    pipe_ageing: float = 0.0
    """The largest share of its capacity that a pipe has lost."""
    misplaced_demand: float = 0.0
    """Of each neighbourhood's demand, and again of each junction's, for good."""
    elevation_error_m: float = 0.0
    """Of each junction."""
    leakage_share: float = 0.0
    """Background leakage, as a share of the mean demand."""

    @classmethod
    def none(cls) -> "Realism":
        """Return a world that is exactly the model, read by perfect sensors."""
        return cls(**{field.name: 0.0 for field in fields(cls)})
