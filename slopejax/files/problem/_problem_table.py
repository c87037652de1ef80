"""The table of a whole problem file, which holds all the others."""

from dataclasses import fields

from pydantic import Field

from slopejax._errors import under_key
from slopejax.files.problem._action_tables import LoadTable, SeismicTable
from slopejax.files.problem._analysis_tables import ReliabilityTable, StabilityTable
from slopejax.files.problem._class_tables import table_of, with_keys_of
from slopejax.files.problem._decision_tables import (
    Decision,
    FragilityTable,
    HazardTable,
    ObservationTable,
    ScenarioTable,
)
from slopejax.files.problem._measurement_table import MeasurementTable
from slopejax.files.problem._project_table import ProjectTable
from slopejax.files.problem._property_tables import built
from slopejax.files.problem._series_tables import TransientTable
from slopejax.files.problem._soil_table import CorrelationTable, SoilTable, pairs_of
from slopejax.files.problem._table import Table
from slopejax.files.problem._water_table import WaterTable
from slopejax.site._resolution import Resolution
from slopejax.site._slope import Slope
from slopejax.stability.long._shape import LongSlope
from slopejax.studies.codes._code import DesignCode
from slopejax.studies.decision._hazard import Hazard
from slopejax.studies.decision._verdict import check_target

FORMAT = 1
"""This is the version of the problem file's layout. A file of any other version is refused."""
SINGULARS = {
    "soils": "soil",
    "loads": "load",
    "line_loads": "line_load",
    "supports": "support",
    "stages": "stage",
}
"""These arguments of `Slope` are lists of tables in the file, under a name in the singular."""
_GEOMETRY = "ground", "base", "infinite"


@with_keys_of(Slope, without=[field.name for field in fields(Slope) if field.name not in _GEOMETRY])
class GeometryTable(Table):
    """The ground, and the base that no surface crosses; or an infinite slope."""


@with_keys_of(Slope, without=[*_GEOMETRY, "measurements", "model_factor"], renamed=SINGULARS)
class ProblemTable(Table):
    """A slopejax problem."""

    format: int = FORMAT
    title: str = ""
    unresolved: list[str] = Field(default_factory=list)
    accepted: list[str] = Field(default_factory=list)
    project: ProjectTable | None = None
    geometry: GeometryTable
    soil: list[SoilTable]
    water: WaterTable
    load: list[LoadTable]
    seismic: SeismicTable
    transient: TransientTable
    correlation: list[CorrelationTable]
    measurement: list[MeasurementTable] = Field(default_factory=list)
    survived: list[ObservationTable] = Field(default_factory=list)
    failed: list[ObservationTable] = Field(default_factory=list)
    scenario: list[ScenarioTable] = Field(default_factory=list)
    fragility: FragilityTable | None = None
    hazard: HazardTable | None = None
    long_slope: table_of(LongSlope) | None = None  # type: ignore[valid-type]
    design_code: table_of(DesignCode) | None = None  # type: ignore[valid-type]
    stability: StabilityTable = Field(default_factory=lambda: StabilityTable.model_validate({}))
    reliability: ReliabilityTable = Field(
        default_factory=lambda: ReliabilityTable.model_validate({})
    )
    resolution: table_of(Resolution) | None = None  # type: ignore[valid-type]

    def slope(self) -> Slope:
        """Build the slope, without its measurements, which are read later."""
        names = {SINGULARS.get(field.name, field.name): field.name for field in fields(Slope)}
        tables = {key: value for key, value in self.given("correlation").items() if key in names}
        arguments = {names[key]: value for key, value in built(tables).items()}
        with under_key("geometry"):
            geometry = built(self.geometry.given())
        with under_key("stability"):
            arguments |= built({"model_factor": self.stability.model_factor})
        return Slope(**geometry, **arguments, correlation=pairs_of(self.correlation))

    def decision(self, hazard: Hazard | None) -> Decision:
        """Gather the tables that lead to a decision, with the `hazard` that has been read."""
        tables = {"survived": self.survived, "failed": self.failed}
        with under_key("fragility"):
            fragility = self.fragility and self.fragility.checked()
        observations = {
            f"{kind}.{k}": state
            for kind, states in tables.items()
            for k, state in enumerate(states)
        }
        return Decision(
            observations,
            tuple(self.scenario),
            fragility,
            hazard,
            built({"long_slope": self.long_slope})["long_slope"],
            check_target("reliability.target_beta", self.reliability.target_beta),
        )
