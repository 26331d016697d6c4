"""The description of a series on its way through repairs and analyses."""

import numpy as np
import pytest
from osgeo import gdal
from raster_files import read, tiff

from rastermend.core.model.dates.periods import TimeMeaning
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.description import Quantity
from support import every

MONTHS = [f"{year}-{month:02}-01" for year in (2019, 2020) for month in range(1, 13)]
COMPOSITES = Timeline.of([np.datetime64(f"{year}-01-01") + day for year in (2019, 2020) for day in range(0, 365, 16)])


def bands(path):
    dataset = gdal.Open(str(path))
    return {dataset.GetRasterBand(i + 1).GetDescription(): image for i, image in enumerate(dataset.ReadAsArray())}


@pytest.mark.parametrize("extension", [".tif", ".nc", ".dat", ".img"])
def test_a_stated_total_is_recorded_and_kept_through_days_and_years(run, tmp_path, extension):
    totals = np.random.default_rng(0).uniform(5, 90, (24, 2, 2)).astype("f4")
    stacked, daily, yearly = (tmp_path / f"{name}{extension}" for name in "abc")
    run("stack", INPUT=tiff(tmp_path / "x.tif", totals, MONTHS), TIME_MEANING=3, OUTPUT=stacked)
    run("smoother", INPUT=stacked, OUTPUT_DATES="P1D", MODE=0, OUTPUT=daily)
    run("summarise", INPUT=daily, PERIOD="P1Y", STATISTIC=4, OUTPUT=yearly)
    found = read(yearly)
    assert found.images == pytest.approx(totals.reshape(2, 12, 2, 2).sum(axis=1), rel=1e-5)
    assert (found.series.periods.meaning, found.series.periods.lengths.tolist()) == (TimeMeaning.TOTAL, [365, 366])


def test_scenes_put_on_the_first_of_each_month_stay_instants_also_when_split(run, tmp_path):
    scenes = tiff(tmp_path / "x.tif", np.arange(40, dtype="f4").reshape(10, 2, 2), every(13, 10).labels)
    run("smoother", INPUT=scenes, OUTPUT_DATES="P1M", TIME_MEANING=1, OUTPUT=tmp_path / "a.tif")
    run("split", INPUT=tmp_path / "a.tif", OUTPUT_FOLDER=tmp_path / "split")
    assert read(tmp_path / "split").series.periods.meaning is TimeMeaning.INSTANT


def test_even_steps_of_unknown_meaning_are_instants_with_a_warning(run, tmp_path):
    weekly = tiff(tmp_path / "x.tif", np.arange(40, dtype="f4").reshape(10, 2, 2), every(7, 10, "2020-03-04").labels)
    run("smoother", INPUT=weekly, OUTPUT_DATES="P1D", MODE=0, OUTPUT=tmp_path / "a.tif")
    assert bands(tmp_path / "a.tif")["2020-03-11"][0, 0] == 4
    assert "set TIME_MEANING" in "".join(run.warnings)


@pytest.mark.parametrize(("name", "warned"), [("pluie", True), ("t2m", False)])
def test_months_of_an_unknown_quantity_may_be_totals(run, tmp_path, name, warned):
    path = tiff(tmp_path / f"{name}.tif", np.arange(96, dtype="f4").reshape(24, 2, 2), MONTHS)
    run("smoother", INPUT=path, OUTPUT_DATES="P10D", OUTPUT=tmp_path / "a.tif")
    assert ("TIME_MEANING=3" in "".join(run.warnings)) == warned


def test_a_rate_is_summed_over_its_days(run, tmp_path):
    path = tiff(tmp_path / "precipitation.tif", np.full((24, 2, 2), 2, "f4"), MONTHS, {"units": "mm/day"})
    run("summarise", INPUT=path, PERIOD="P1Y", STATISTIC=4, OUTPUT=tmp_path / "a.tif")
    found = read(tmp_path / "a.tif")
    assert (found.images[:, 0, 0].tolist(), found.series.units) == ([730, 732], "mm")


def greenness(day_of_year):
    """Half-way up on day 130, and half-way down on day 270."""
    return 0.2 + 0.3 * (np.tanh((day_of_year - 130) / 22) - np.tanh((day_of_year - 270) / 22))


def modis(folder, lag, with_days=True):
    """Each pixel of a composite is taken `lag` days after its date."""
    for label, first in zip(COMPOSITES.labels, [*range(1, 366, 16)] * 2):
        day = first + lag
        layers = {
            "NDVI": 1e4 * greenness(day),
            **({"composite_day_of_the_year": (day - 1) % 365 + 1} if with_days else {}),
        }
        for layer, image in layers.items():
            tiff(
                folder / f"MOD13Q1.061__250m_16_days_{layer}_doy{label[:4]}{first:03}_aid0001.tif",
                np.rint(image).astype("i2"),
            )
    return folder


def starts(run, source, tmp_path):
    run("seasons", INPUT=source, PRODUCT=1, OUTPUT=tmp_path / "seasons.tif")
    return bands(tmp_path / "seasons.tif")["2020 1 start"]


def test_a_composite_counts_for_its_middle(run, tmp_path):
    folder = modis(tmp_path / "in", np.full((2, 2), 7.5), with_days=False)
    assert starts(run, folder, tmp_path) == pytest.approx(130, abs=1)


def test_each_pixel_counts_for_its_own_day_also_after_a_repair(run, tmp_path):
    folder = modis(tmp_path / "in", np.array([[0, 4], [11, 15]]))
    assert starts(run, folder, tmp_path) == pytest.approx(130, abs=1)
    run("stack", INPUT=folder, PRODUCT=1, OUTPUT=tmp_path / "stack.tif")
    run("smoother", INPUT=tmp_path / "stack.tif", MODE=0, OUTPUT=tmp_path / "repaired.tif")
    assert starts(run, tmp_path / "repaired.tif", tmp_path) == pytest.approx(130, abs=1)
    run("summarise", INPUT=tmp_path / "repaired.tif", OUTPUT=tmp_path / "monthly.tif")
    assert np.ptp(bands(tmp_path / "monthly.tif")["2020-05-01"]) < 0.01
    folder.rename(tmp_path / "moved")
    assert np.ptp(starts(run, tmp_path / "repaired.tif", tmp_path)) == pytest.approx(15, abs=1)
    assert "placed at their middle" in "".join(run.warnings)


@pytest.mark.parametrize("algorithm", ["smoother", "screen"])
def test_masks_and_days_are_handed_on_as_they_are(run, tmp_path, algorithm):
    rng, names = np.random.default_rng(0), ("red", "Fmask", "nir", "DayOfYear")
    for number, label in enumerate(every(16, 10).labels):
        red, nir = (rng.normal(mean, 0.004, (12, 12)) for mean in (0.05, 0.4))
        scene = np.float32([red, rng.choice([0, 2, 4], (12, 12)), nir, 16 * number + rng.integers(1, 17, (12, 12))])
        scene[:, number, :4] = np.nan
        tiff(tmp_path / "in" / f"scene_{label}.tif", scene, names)
    run(algorithm, INPUT=tmp_path / "in", OUTPUT=tmp_path / "a.tif", **({"MODE": 2} if algorithm == "smoother" else {}))
    given, found = read(tmp_path / "in"), read(tmp_path / "a.tif")
    assert np.array_equal(found.values[:, [1, 3]], given.values[:, [1, 3]], equal_nan=True)
    assert np.isfinite(found.values[:, [0, 2]]).all() == (algorithm == "smoother")
    assert [role.quantity for role in found.series.roles][1:3] == [Quantity.MASK, Quantity.REFLECTANCE]


def test_days_of_the_year_alone_are_not_filled(run, tmp_path):
    with pytest.raises(Exception, match="days of the year"):
        run("auto", INPUT=modis(tmp_path, np.ones((2, 2))), VARIABLE="composite_day", OUTPUT=tmp_path / "a.tif")


def test_trend_warns_of_sensors_that_never_met_also_after_a_repair(run, tmp_path):
    for year in range(2009, 2017):
        name = f"LE07_L2SP_190028_{year}0715_SR_B3" if year < 2013 else f"LC08_L2SP_190028_{year}0715_SR_B4"
        tiff(tmp_path / "in" / f"{name}.TIF", np.full((2, 2), 10000 + year, "u2"))
    for harmonise, warning in ((True, "published coefficients alone"), (False, "not brought onto one level")):
        run("stack", INPUT=tmp_path / "in", VARIABLE="red", HARMONISE=harmonise, OUTPUT=tmp_path / "a.tif")
        run("trend", INPUT=tmp_path / "a.tif", OUTPUT=tmp_path / "trend.tif")
        assert warning in "".join(run.warnings)


def clouded(folder, scale=1):
    for number, label in enumerate(every(9, 12).labels):
        image = scale * np.random.default_rng(number).normal(10, 1, (6, 6)).astype("f4")
        image[number % 6] = np.nan
        tiff(folder / f"field_{label}.tif", image)
    return folder


def test_the_uncertainty_of_another_run_is_not_taken(run, tmp_path):
    for name, scale in (("a", 1), ("b", 100)):
        folder = clouded(tmp_path / name / "field", scale)
        run("smoother", INPUT=folder, OUTPUT=tmp_path / f"{name}.tif", UNCERTAINTY=tmp_path / "sd.tif")
    for name, own in (("a", False), ("b", True)):
        run("summarise", INPUT=tmp_path / f"{name}.tif", OUTPUT=tmp_path / "m.tif", UNCERTAINTY=tmp_path / "m_sd.tif")
        assert np.isfinite(list(bands(tmp_path / "m_sd.tif").values())).any() == own
        assert ("another run has written over it" in "".join(run.warnings)) != own


@pytest.mark.parametrize("extension", [".nc", ".tif"])
@pytest.mark.parametrize("below", ["", "scenes"])
def test_results_saved_in_the_input_folder_are_not_read_as_input(run, tmp_path, extension, below):
    before = read(clouded(tmp_path / below)).values
    outputs = {name: tmp_path / f"{name.lower()}_2020-01-01{extension}" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
    for _ in range(2):
        run("smoother", INPUT=tmp_path, **outputs)
    assert "Left out, as results of an earlier run" in "".join(run.warnings)
    for sources in ([tmp_path], [path for path in tmp_path.rglob("*") if path.is_file()]):
        assert np.array_equal(read(*sources).values, before, equal_nan=True)
