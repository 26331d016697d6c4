"""The `compare` algorithm."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsProcessingOutputString

from ..core.api import mend
from ..core.evaluation.comparison import Candidate, best_of, compare, compare_on_outliers
from ..core.evaluation.error_maps import ErrorMaps
from ..core.methods.catalogue import LABELS, METHODS, has_published_form, method_named
from ..core.model import work
from ..core.model.errors import InputError
from ..core.model.findings import Heading, Table
from ..core.model.method import Method
from ..core.model.series import Cube
from ..core.model.settings import OutlierRule, Preset, Settings
from ..core.model.tiling import tile_cells
from ..core.model.views import Measured
from ..core.numerics.blas_threads import single_threaded_blas
from ..core.numerics.fallback import ChannelMoments
from ..core.numerics.sampling import draw_sample
from ..core.screening.screen import Screen
from ..core.synthetic.simulation import Damage, Kind
from ..geodata.writing.outputs import Outputs
from ..reports import comparison
from ..reports.page import render
from .shared.base import EVALUATE, Algorithm, Arguments, tr
from .shared.ground import declare_ground, open_ground
from .shared.inputs import declare_input, joined_text, open_input
from .shared.outputs import open_outputs, provenance
from .shared.raster_parameters import raster_sources
from .shared.reconstruction import declare_resources
from .shared.tables import declare_table, reserve_table, write_table

_DEFAULT_METHODS = ("tpswc", "ssm", "mssa", "gneiting", "whittaker", "linear")
# Bytes per cell of the sample: what the most demanding method needs, plus the hold-out validation.
_BYTES_PER_CELL = 130
_MAPS = ("RMSE_MAP", "EFFICIENCY_MAP")


class Compare(Algorithm):
    key = "compare"
    title = "Compare methods"
    section = EVALUATE
    summary = (
        "Ranks methods by how well they fill gaps in your own series. It hides cloud-shaped parts of a sample, lets "
        "each method fill them on its default settings, with ground data and without, and measures the errors. "
        "It can plant outliers instead, and run the papers' methods as published."
    )
    use_when = "choosing a method, defending the choice, and finding out what stations or elevation add."
    avoid_when = "getting a repaired series, which Auto writes."
    keywords = ("cross-validation", "benchmark", "rank", "accuracy", "rmse")

    def declare(self) -> None:
        declare_input(self)
        self.add_choice(
            "METHODS",
            "Methods",
            "The methods to try. Those that can use ground data run with it and without.",
            [LABELS[name] for name in METHODS],
            [list(METHODS).index(name) for name in _DEFAULT_METHODS],
            advanced=False,
        )
        self.add_choice(
            "PRESET",
            "Form of the methods",
            "The papers' methods run as recommended, as published, or both side by side. The others have one form.",
            ("Recommended", "As published", "Both"),
            advanced=False,
        )
        declare_ground(self)
        self.add_choice(
            "SCREEN",
            "Cloud screen",
            "Values that look like cloud, haze, shadow or spikes are neither learnt from nor scored on, for all "
            "methods alike. Off trusts every observed value.",
            ("On", "Off"),
        )
        self._declare_outliers()
        self.add_number(
            "FOLDS",
            "Folds",
            "How many sets of gaps are hidden, each about an eighth of the sample. More is steadier and slower.",
            3,
            minimum=1,
            maximum=30,
            integer=True,
        )
        declare_resources(self)
        declare_table(self, "TABLE", "Ranking", "One row per method, best first, with errors in physical units.")
        bands = "Over each pixel's hidden values, in a band for each method and channel; slow on a large series."
        self.add_raster_output("RMSE_MAP", "RMSE by pixel", f"In physical units. {bands}", optional=True)
        efficiency = f"1 is perfect; 0 is no better than the pixel's seasonal mean. {bands}"
        self.add_raster_output("EFFICIENCY_MAP", "Efficiency by pixel", efficiency, optional=True)
        self.add_report("The ranking, with error by date, season and gap size, error maps and times.")
        self.addOutput(QgsProcessingOutputString("BEST", tr("Best method")))
        self.add_number_output("RMSE", "RMSE of the best method")

    def _declare_outliers(self) -> None:
        self.add_text(
            "OUTLIER_SHARES",
            "Shares of planted outliers",
            "A list of shares from 0 to 1, such as the TpsWc paper's 0.05, 0.1, 0.15, 0.2. Methods are then ranked by "
            "how well they remove that many outliers, planted at random. Empty to rank them by filling gaps.",
        )
        self.add_number(
            "MAGNITUDE",
            "Size of the outliers (% of each value)",
            "The paper has 5 for temperature in kelvin and 50 for NDVI. Empty for half of the series' range.",
            minimum=0,
        )

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        names = [list(METHODS)[index] for index in dict.fromkeys(arguments.choices("METHODS"))]
        if not names:
            raise InputError("METHODS is empty; tick at least one.")
        shares, magnitude, seed = _shares(arguments), arguments.number("MAGNITUDE"), arguments.integer("SEED") or 0
        if magnitude is not None and not (shares and magnitude):
            raise InputError("MAGNITUDE must be above 0 and needs OUTLIER_SHARES; give both, or leave it empty.")
        outputs = open_outputs(arguments, raster_sources(arguments, "INPUT"))
        table = reserve_table(arguments, outputs, "TABLE")
        with work.stage(0, 0.1):
            series = open_input(arguments, screened=arguments.choice("SCREEN") == 0 and not shares)
        with work.stage(0.1, 0.12):
            ground = open_ground(arguments, series)
        outputs.protect([*series.paths, *ground.paths])
        candidates = _candidates(names, arguments.choice("PRESET"), bool(ground.covariates))
        memory, folds = arguments.integer("MEMORY") or Settings.memory, arguments.integer("FOLDS") or 3
        threads = arguments.integer("THREADS") or work.all_cores()
        measured = Measured.of(series)
        sample = draw_sample(measured, ground.covariates, seed, tile_cells(_BYTES_PER_CELL, memory))
        spread, screen = ChannelMoments.of(sample), None
        # Planted outliers are scored against the series as it is, and each method finds them in its own way.
        if arguments.choice("SCREEN") == 0 and not shares:
            screen = Screen(OutlierRule(), measured)
            with single_threaded_blas(), work.threaded(threads):
                screen.fit(sample)
                sample = sample.mapped(screen.trusted)
        sample = sample.mapped(spread.with_placeholder)
        mapped = any(arguments.destination(name) for name in _MAPS)
        with work.stage(0.12, 0.5 if mapped else 0.95), work.threaded(threads):
            if shares:
                damage = Damage(Kind.OUTLIERS, magnitude=magnitude, relative=bool(magnitude), seed=seed)
                repair = partial(_without_outliers, seed=seed, threads=threads, memory=memory)
                entries = compare_on_outliers(sample, candidates, damage, shares, repair)
                found = comparison.outlier_findings(measured, entries)
            else:
                holdout, entries = compare(sample, candidates, folds)
                found = comparison.findings(measured, holdout, entries)
        if mapped:
            ran = [candidate for candidate in candidates if any(entry.candidate is candidate for entry in entries)]
            with work.stage(0.5, 0.95), work.threaded(threads):
                _write_maps(
                    arguments, outputs, ErrorMaps(measured, ground.covariates, sample, ran, folds, memory, screen)
                )
        write_table(arguments, outputs, "TABLE", comparison.COLUMNS, comparison.ranking(entries))
        if report := arguments.destination("REPORT"):
            found += [Heading("What was read"), Table("", (), series.summary), *ground.findings]
            with work.stage(0.95, 0.99):
                outputs.text(report, "REPORT", render(f"Methods compared on {series.name}", found, series.units))
        outputs.commit()
        best, rmse = best_of(entries)
        results = {**arguments.destinations(), "BEST": best.name, "RMSE": rmse}
        return {**results, "TABLE": table} if table else results


def _shares(arguments: Arguments) -> list[float]:
    text = joined_text(arguments, "OUTLIER_SHARES")
    items = re.findall(r"[^\s,;]+", text)
    if not all(re.fullmatch(r"0?\.\d+", item) and float(item) for item in items):
        raise InputError(f"OUTLIER_SHARES is '{text}'; give shares above 0 and below 1, such as 0.05, 0.1, 0.15, 0.2.")
    return sorted(set(map(float, items)))


def _candidates(names: Sequence[str], preset: int, has_ground: bool) -> list[Candidate]:
    """Each method in each form asked for, with ground data and without.

    A method with no published form runs on its defaults, as the papers' own comparators did.
    """
    forms = {Preset.RECOMMENDED.value: [False], Preset.PUBLISHED.value: [True]}.get(preset, [False, True])
    return [
        Candidate(name, LABELS[name], method_named(name, published), ground)
        for name in names
        for published in (forms if preset and has_published_form(name) else [False])
        for ground in ([False, True] if has_ground and METHODS[name].ground else [False])
    ]


def _without_outliers(method: Method, cube: Cube, **resources: Any) -> np.ndarray:
    """The cube's values with outliers replaced; or smoothed, if the published method has no outlier detection."""
    method = copy.deepcopy(method)
    method.calibrate = False
    mode = "smooth" if method.published and type(method).screen is Method.screen else "replace"
    ground = {
        f"{index} {name}": values if len(values) > 1 else values[0]
        for index, (name, _, values) in enumerate(cube.covariates)
    }
    dates = cube.timeline.days if cube.timeline.dated else None
    return mend(
        cube.values, dates, method, mode=mode, covariates=ground, pixel_size=cube.grid.spacing, **resources
    ).values


def _write_maps(arguments: Arguments, outputs: Outputs, maps: ErrorMaps) -> None:
    series = maps.series
    bands = [f"{candidate.label} {channel}".strip() for candidate in maps.candidates for channel in series.channels]
    metadata = {**provenance(arguments), "CONTENT": "scores"}
    writers = {
        name: outputs.raster(path, name, series.grid, bands, units=units, metadata=metadata, block=maps.tiling.block)
        for name, units in zip(_MAPS, (series.units, ""))
        if (path := arguments.destination(name))
    }
    for window, *images in maps:
        for name, writer in writers.items():
            writer.write(images[_MAPS.index(name)], window)
