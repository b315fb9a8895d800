"""How small a leak can be seen, and where the model disagrees with the readings."""

from fastapi import HTTPException

from mainswatch.events import Calibrated, Coverage
from mainswatch_services.console.api.scope import TheDesk, TheNetwork, network_router
from mainswatch_services.console.summaries import CoverageSummary

router = network_router("diagnostics")


class CoverageByPipe(CoverageSummary):
    by_pipe_m3h: dict[str, float | None]
    """Null where no burst would be seen."""
    noise_m: dict[str, float]
    """For each pressure sensor in use, the standard deviation of its residual's mean over a few hours."""


@router.get("/coverage")
def read_coverage(desk: TheDesk, network: TheNetwork) -> CoverageByPipe:
    """The smallest burst that would raise an alarm within a day. Not found until detection has learned."""
    if not (coverage := desk.view.latest(network.name, Coverage)):
        raise HTTPException(404, "Coverage is not known until detection has finished learning.")
    by_pipe = coverage.by_pipe(network.network.pipe_ids)
    return CoverageByPipe.model_validate(dict(coverage) | {"by_pipe_m3h": by_pipe})


@router.get("/calibration")
def read_calibration(desk: TheDesk, network: TheNetwork) -> Calibrated:
    """Where the learning period's readings disagree with the model. Not found until that is over."""
    if network.network.is_empty:
        raise HTTPException(404, "This district has no model to calibrate.")
    if not (calibrated := desk.view.latest(network.name, Calibrated)):
        raise HTTPException(404, "There is no calibration until detection has finished learning.")
    return calibrated
