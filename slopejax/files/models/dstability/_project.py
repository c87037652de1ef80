"""A .stix file. Each calculation of each of its scenarios is a scenario here."""

import math
from itertools import product
from pathlib import Path

from slopejax._result import Json
from slopejax.files.models._model import Model, is_scattered
from slopejax.files.models.dstability import _known
from slopejax.files.models.dstability._actions import add_loads, add_reinforcements, add_water
from slopejax.files.models.dstability._calculation import add_calculation
from slopejax.files.models.dstability._documents import number, read_documents
from slopejax.files.models.dstability._history import History
from slopejax.files.models.dstability._soils import add_soils
from slopejax.files.models.dstability._stage import Stage

_VALUES = {
    "Deterministic": "the deterministic ones",
    "Design": "design values: the 5% quantile of each parameter that has statistics",
    "Mean": "the mean of each parameter that has statistics",
    "Probabilistic": "lognormal, each one variable throughout its soil",
}
_RESULTS = {
    "Bishop": "bishop",
    "BishopBruteForce": "bishop_bruteforce",
    "Spencer": "spencer",
    "SpencerGenetic": "spencer_genetic_algorithm",
    "UpliftVan": "uplift_van",
    "UpliftVanParticleSwarm": "uplift_van_particle_swarm",
}
"""How the name of each method's list of results begins."""


def _add_model_factor(model: Model, settings: Json) -> None:
    """D-Stability divides F by a lognormal factor. Its inverse is lognormal too, with the same cov."""
    mean = number(settings["ModelFactorMean"])
    sd = number(settings["ModelFactorStandardDeviation"])
    if math.isnan(mean + sd) or (mean, sd) == (1, 0):
        return
    inverse = (1 + (sd / mean) ** 2) / mean
    model.stability["model_factor"] = {"mean": inverse, "cov": sd / mean} if sd else inverse
    model.account.say("Model factor", f"the inverse of D-Stability's {mean:g}, which divides F")


class DStability:
    def __init__(self, path: Path, content: bytes) -> None:
        self._documents = read_documents(path, content)
        self._calculations = [
            (scenario, calculation)
            for scenario in self._documents["scenarios"]
            for calculation in scenario["Calculations"]
        ]
        self.scenarios = [f"{one['Label']} / {other['Label']}" for one, other in self._calculations]

    def _result(self, model: Model, key: str | None, settings: Json) -> Json | None:
        """A calculation keeps its last result when its method is changed. Such a result is set aside."""
        current = settings["AnalysisType"], settings["CalculationType"] == "Probabilistic"
        for method, is_probabilistic in product(_RESULTS, (False, True)):
            results = self._documents[
                f"{_RESULTS[method]}{'_reliability' * is_probabilistic}_results"
            ]
            for result in (result for result in results if key and result["Id"] == key):
                if (method, is_probabilistic) == current:
                    return result
                symbol, quantity = (
                    ("β", "ReliabilityIndex") if is_probabilistic else ("F", "FactorOfSafety")
                )
                model.account.warn(
                    f"The stored result, {symbol} = {number(result[quantity]):.4f} by {method}, is from "
                    "before the calculation's method or kind was changed, and was not used."
                )
        return None

    def _check_keys(
        self, model: Model, scenario: Json, stages: list[Stage], settings: Json
    ) -> None:
        model.check_keys("the file", self._documents, _known.FILE)
        model.check_keys("the scenario", scenario, _known.SCENARIO)
        for stage in stages:
            model.check_keys(f"the stage {stage.own['Label']!r}", stage.parts, _known.STAGE)
            for layer in stage.layers:
                model.check_keys(f"the soil {layer.soil['Name']!r}", layer.soil, _known.SOIL)
        method = settings["AnalysisType"]
        model.check_keys("the calculation", settings, _known.CALCULATION)
        model.check_keys(f"the settings of {method}", settings[method], _known.METHODS[method])

    def _check_correlations(self, model: Model, stages: list[Stage]) -> None:
        used = {layer.soil["Id"] for layer in stages[-1].layers if layer.soil["IsProbabilistic"]}
        groups = self._documents["soilcorrelation"]["SoilCorrelations"] or ()
        if any(len(used.intersection(each["CorrelatedSoilIds"])) > 1 for each in groups):
            model.lacks("Some soils are correlated with others; here they are independent.")
        states = (stage.parts["statecorrelations"]["StateCorrelations"] or () for stage in stages)
        laws = (soil.get("shansep", {}) for soil in model.soils.values())
        if sum(is_scattered(law.get("pop")) for law in laws) > 1:
            is_tied = any(each["IsFullyCorrelated"] for own in states for each in own)
            if is_tied or any(stage.parts["states"]["StateLines"] for stage in stages):
                model.lacks(
                    "The POP of each soil is independent here, though soils may share a state."
                )

    def model(self, scenario: int) -> Model:
        documents = self._documents
        (own, calculation) = self._calculations[scenario]
        every = {each["Id"]: each for each in documents["calculationsettings"]}
        settings = every[calculation["CalculationSettingsId"]]
        info = documents["projectinfo"]
        stages = [Stage.of(each, documents) for each in own["Stages"]]
        kind = settings["CalculationType"]
        model = Model(
            "D-Stability", ", ".join(filter(None, [info["Project"], info["CrossSection"]]))
        )
        model.account.say("Stage", f"{stages[-1].own['Label']!r}, the last of {len(stages)}")
        model.account.say("Values", _VALUES[kind])
        add_soils(model, History(stages, kind))
        add_water(model, stages[-1])
        add_loads(model, stages[-1])
        add_reinforcements(model, stages[-1])
        forbidden = len(stages[-1].parts["reinforcements"]["ForbiddenLines"] or ())
        result = self._result(model, calculation["ResultId"], settings)
        add_calculation(model, settings, result, forbidden)
        self._check_keys(model, own, stages, settings)
        if kind == "Probabilistic":
            _add_model_factor(model, settings)
            self._check_correlations(model, stages)
            if any(map(is_scattered, model.soils.values())):
                model.tables["reliability"] = {"method": "auto" if model.surface else "form"}
        return model
