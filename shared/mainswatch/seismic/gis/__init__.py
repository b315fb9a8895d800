"""Seismic planning from a planner's own maps and models."""

from mainswatch.seismic.gis.assessment import Assessment, plan_study
from mainswatch.seismic.gis.study import Study, read_study
from mainswatch.seismic.settings import StudyFiles, StudySettings

__all__ = ["Assessment", "Study", "StudyFiles", "StudySettings", "plan_study", "read_study"]
