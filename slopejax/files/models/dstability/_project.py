"""A .stix file. Each calculation of each of its scenarios is a scenario here."""

import math
from pathlib import Path

from slopejax._result import Json
from slopejax.files.models._model import Model, is_scattered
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


def _add_model_factor(model: Model, settings: Json) -> None:
    """D-Stability divides F by a lognormal factor. Its inverse is lognormal too, with the same cov."""
    mean, sd = number(settings["ModelFactorMean"]), number(settings["ModelFactorStandardDeviation"])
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

    def _result(self, key: str | None) -> Json | None:
        lists = (own for kind, own in self._documents.items() if kind.endswith("_results"))
        return next((each for own in lists for each in own if key and each["Id"] == key), None)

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
        documents, (own, calculation) = self._documents, self._calculations[scenario]
        every = {each["Id"]: each for each in documents["calculationsettings"]}
        settings, info = every[calculation["CalculationSettingsId"]], documents["projectinfo"]
        stages, kind = (
            [Stage.of(each, documents) for each in own["Stages"]],
            settings["CalculationType"],
        )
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
        add_calculation(model, settings, self._result(calculation["ResultId"]), forbidden)
        if kind == "Probabilistic":
            _add_model_factor(model, settings)
            self._check_correlations(model, stages)
            if any(map(is_scattered, model.soils.values())):
                model.tables["reliability"] = {"method": "auto" if model.surface else "form"}
        return model
