"""Results on the map: names, colours and dates, as real QGIS loads and draws them."""

import numpy as np
import pytest
from analysis_support import green
from desktop_support import COL, GAP, OUTLIER, ROW, damaged_series, drawn, is_ticked, run_and_load
from qgis.core import Qgis, QgsDateTimeRange, QgsProcessingModelAlgorithm, QgsProject, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.PyQt.QtGui import QColor

from rastermend.algorithms.shared import colour_ramps
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.writing.copying import write_one_date
from rastermend.geodata.writing.outputs import Outputs
from rastermend.reports import colours as palette
from rastermend.ui.maps import layers, legend, styling
from support import ROOT, every, landscape, read_raster, write_raster

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture(autouse=True)
def project(qgis_app):
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def series(tmp_path):
    damaged_series(tmp_path / "lst.tif")
    return tmp_path / "lst.tif"


def rgba(colour):
    return list(QColor(colour).getRgb())


def ramp_of(layer):
    return tuple(item.color.name() for item in layer.renderer().shader().rasterShaderFunction().colorRampItemList())


def limits_of(layer):
    return layer.renderer().classificationMin(), layer.renderer().classificationMax()


def frame(start, end):
    times = (QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate) for day in (start, end))
    return QgsDateTimeRange(*times, True, False)


def scenes(tmp_path, channels):
    values, timeline = landscape(dates=3, height=8, width=8, channels=len(channels))
    return [write_raster(tmp_path / f"s2_{day}.tif", scene, channels) for day, scene in zip(timeline.labels, values)]


def test_a_repair_loads_named_and_styled_with_the_result_in_front(series):
    found = run_and_load(
        "smoother", INPUT=series, MODE=1, OUTLIER_THRESHOLD=20, OUTPUT=TEMPORARY, FLAGS=TEMPORARY, UNCERTAINTY=TEMPORARY
    )
    result, flags, sd = (found[f"lst smoother{ending}"] for ending in ("", " flags", " uncertainty"))
    assert [is_ticked(layer) for layer in (result, flags, sd)] == [True, False, False]
    assert len(result.renderer().usesBands()) == 1
    assert result.renderer().usesBands() == flags.renderer().usesBands() == sd.renderer().usesBands()
    assert (ramp_of(result), ramp_of(sd)) == (colour_ramps.TEMPERATURE, colour_ramps.ERROR)
    assert limits_of(result) == pytest.approx(np.percentile(read_raster(result.source())[0], [0.5, 99.5]), abs=1)
    assert limits_of(sd)[0] == 0 < limits_of(sd)[1]
    assert len(np.unique(drawn(result).reshape(-1, 4), axis=0)) > 30

    assert [c.label for c in flags.renderer().classes()] == ["Observed", "Filled", "Outlier replaced", "Smoothed"]
    for date, colour in ((0, palette.OBSERVED), (GAP, palette.FILLED), (OUTLIER, palette.REPLACED)):
        layers.show_date(flags, layers.header_of(flags), date)
        assert drawn(flags)[ROW, COL].tolist() == rgba(colour)


def test_another_date_or_stretch_keeps_the_same_renderer(series):
    (layer,) = run_and_load("stack", INPUT=series, OUTPUT=TEMPORARY).values()
    addresses = {sip.unwrapinstance(layer.renderer())}
    for date in (3, 4):
        layers.show_date(layer, layers.header_of(layer), date)
        addresses.add(sip.unwrapinstance(layer.renderer()))
        styling.stretch(layer, layers.header_of(layer), whole_series=False)
        addresses.add(sip.unwrapinstance(layer.renderer()))
    assert (len(addresses), layer.renderer().usesBands()) == (1, [5])


@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_one_date_of_a_scene_is_exported_with_its_channels_and_period(tmp_path, run, ending):
    whole, one = (str(tmp_path / name) for name in (f"all.{ending}", "one.tif"))
    files = scenes(tmp_path, ["red", "green", "blue"])
    run("stack", INPUT=files, TIME_MEANING=2, OUTPUT=whole)
    with Outputs() as outputs:
        write_one_date(layers.header_at(whole), 1, one, outputs, "OUTPUT")
        outputs.commit()
    np.testing.assert_array_equal(read_raster(one)[0], read_raster(files[1])[0])
    with open_series(SeriesRequest([one])) as found:
        assert (found.timeline.labels, found.channels) == (["2020-01-17"], ("red", "green", "blue"))
        assert found.periods.end - found.periods.start == pytest.approx([16])


def test_names_carry_through_temporary_results_and_never_repeat(series):
    first = run_and_load("stack", INPUT=series, OUTPUT=TEMPORARY)["lst stack"]
    run_and_load("smoother", INPUT=[first.id()], OUTPUT=TEMPORARY)
    found = run_and_load("smoother", INPUT=[first.id()], OUTPUT=TEMPORARY)
    assert set(found) == {"lst stack", "lst smoother", "lst smoother (2)"}


@pytest.mark.parametrize("ending", ["tif", "nc", "img", "dat"])
def test_every_format_opens_on_a_date_with_data_and_leaves_gaps_clear(tmp_path, ending):
    values, timeline = landscape(dates=4, height=8, width=8)
    values[:2] = values[:, :, 0, 0] = np.nan
    source = write_raster(tmp_path / "ndvi.tif", values[:, 0], timeline.labels)
    layer = run_and_load("stack", INPUT=source, OUTPUT=tmp_path / f"out.{ending}")["out"]
    assert layer.renderer().usesBands() == [3]
    assert ramp_of(layer) == colour_ramps.VEGETATION
    assert layers.header_of(layer).labels == tuple(timeline.labels)
    assert (drawn(layer)[..., 3] == 255 * np.isfinite(values[2, 0])).all()


def test_netcdf_has_its_dates_and_channels_in_its_axes(tmp_path, run):
    for name in ("out.tif", "out.nc"):
        run("stack", INPUT=scenes(tmp_path, ["B02", "B03", "B04"]), OUTPUT=tmp_path / name)
    tiff, netcdf = (QgsRasterLayer(str(tmp_path / name)) for name in ("out.tif", "out.nc"))
    for layer in (tiff, netcdf):
        styling.style_result(layer)
        assert layers.header_of(layer).labels == ("2020-01-01", "2020-01-17", "2020-02-02")
        assert layers.header_of(layer).channels == ("B02", "B03", "B04")
    assert (drawn(tiff) == drawn(netcdf)).all()


def test_scenes_are_in_natural_colour_and_keep_it_on_other_dates(tmp_path):
    (layer,) = run_and_load("stack", INPUT=scenes(tmp_path, ["B02", "B03", "B04", "B08"]), OUTPUT=TEMPORARY).values()
    for date in (2, 0):
        layers.show_date(layer, layers.header_of(layer), date)
        assert layer.renderer().usesBands() == [4 * date + 3, 4 * date + 2, 4 * date + 1]
    assert 270 < layer.renderer().redContrastEnhancement().minimumValue() < 290


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ("B02 B03 B04 B05 B8A B11", (2, 1, 0)),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7", (3, 2, 1)),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B7", (2, 1, 0)),
        ("sur_refl_b01 sur_refl_b02 sur_refl_b03 sur_refl_b04", (0, 3, 2)),
        ("nir red_edge Red Green Blue", (2, 3, 4)),
        (" ".join(f"B{number}" for number in range(1, 102)), (80, 40, 10)),
        ("NDVI EVI LST", None),
    ],
)
def test_colour_channels(channels, expected):
    assert colour_ramps.colour_channels(channels.split()) == expected


def test_maps_of_the_evaluate_group(series):
    run_and_load("explore", INPUT=series, REPORT=TEMPORARY, OBSERVED_MAP=TEMPORARY, GAP_MAP=TEMPORARY)
    damage = {"KIND": 3, "MAGNITUDE": 6, "OUTPUT": TEMPORARY, "MASK": TEMPORARY}
    damaged = run_and_load("simulate", INPUT=series, **damage)["lst simulate"]
    maps = dict.fromkeys(("TABLE", "RMSE_MAP", "BIAS_MAP", "EFFICIENCY_MAP", "METRIC_MAPS"), TEMPORARY)
    found = run_and_load("score", INPUT=[damaged.id()], REFERENCE=series, **maps)

    assert found["lst score table"].featureCount() == 12
    assert [c.label for c in found["lst simulate mask"].renderer().classes()] == ["Untouched", "Hidden or changed"]
    assert ramp_of(found["lst explore observed map"]) == colour_ramps.GENERAL
    for name in ("lst explore gap map", "lst score rmse map", "lst score metric maps"):
        assert (ramp_of(found[name]), limits_of(found[name])[0]) == (colour_ramps.ERROR, 0)
    everything = found["lst score metric maps"]
    assert everything.bandName(everything.renderer().usesBands()[0]).endswith("rmse")
    low, high = limits_of(found["lst score bias map"])
    assert 0 < high == -low <= 6
    assert limits_of(found["lst score efficiency map"]) == (-1, 1)


@pytest.mark.parametrize(
    ("values", "expected"),
    [([], (0, 1)), ([5, 5], (4, 6)), ([0.1234, 0.8765], (0.12, 0.88)), ([0] * 999 + [9], (0, 9))],
)
def test_limits_are_round_and_never_equal(values, expected):
    assert colour_ramps.limits([np.array(values)]) == expected


def test_a_large_image_is_stretched_from_patches_even_if_they_miss_its_data(tmp_path):
    values = np.full((1, 1300, 1300), np.nan, np.float32)
    values[0, :40, :40] = 7
    assert set(layers.header_at(write_raster(tmp_path / "island.tif", values)).samples([1])[0]) == {7}


def test_odd_files_of_other_people_raise_nothing(tmp_path):
    values = np.ones((2, 2, 2), np.float32)
    path = tmp_path / "latin.tif"
    write_raster(path, values, ["MXrz", "April"])
    path.write_bytes(path.read_bytes().replace(b"MXrz", "März".encode("latin-1")))
    assert layers.header_at(str(path)).labels[1] == "April"
    assert (
        layers.header_at(write_raster(tmp_path / "flat.tif", values, transform=(1, 0, 0, 1, 0, 0), epsg=None)) is None
    )
    assert layers.header_at(__file__) is layers.header_at(str(tmp_path / "missing.tif")) is None


def test_sample_shows_only_its_series(tmp_path):
    found = run_and_load("sample", WIDTH=10, HEIGHT=10, YEARS=1, STEP=30, OUTPUT_FOLDER=tmp_path)
    rasters = {name: is_ticked(layer) for name, layer in found.items() if isinstance(layer, QgsRasterLayer)}
    assert rasters == {"sample series": True, "sample truth": False, "sample elevation": False}


def test_a_models_outputs_are_named_and_styled(series):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "models" / "modis_to_clean_series.model3"))
    outputs = {"repair:OUTPUT": TEMPORARY, "repair:FLAGS": TEMPORARY}
    found = run_and_load(model, INPUT=series, VARIABLE="", QUALITY_VARIABLE="", QUALITY_RULE=0, **outputs)
    kinds = {name: layer.renderer().type() for name, layer in found.items()}
    assert kinds == {"lst tpswc": "singlebandpseudocolor", "lst tpswc flags": "paletted"}


def test_a_style_of_the_users_own_and_other_peoples_files_are_left_alone(series, tmp_path, run):
    run("stack", INPUT=series, OUTPUT=tmp_path / "out.tif")
    foreign, own, plain = (QgsRasterLayer(str(path)) for path in (series, tmp_path / "out.tif", tmp_path / "out.tif"))
    own.renderer().setRedBand(9)
    for layer in (foreign, own, plain):
        styling.style_result(layer)
    assert [layer.renderer().usesBands() for layer in (foreign, own)] == [[1, 2, 3], [9, 2, 3]]
    assert plain.renderer().type() == "singlebandpseudocolor"


@pytest.mark.skipif(Qgis.QGIS_VERSION_INT < 33800, reason="QGIS has a time range per band from 3.38")
def test_qgis_itself_steps_through_the_dates(series):
    layer = run_and_load("stack", INPUT=series, OUTPUT=TEMPORARY)["lst stack"]
    by_time = drawn(layer, frame("2020-02-02", "2020-02-03"))
    layers.show_date(layer, layers.header_of(layer), GAP)
    assert (by_time == drawn(layer)).all()
    assert by_time[ROW, COL, 3] == 0 < drawn(layer, frame("2020-02-18", "2020-03-05"))[ROW, COL, 3]


def test_colour_images_follow_the_temporal_controller(tmp_path):
    (layer,) = run_and_load("stack", INPUT=scenes(tmp_path, ["red", "green", "blue"]), OUTPUT=TEMPORARY).values()
    for start, end, first_band in (
        ("2020-01-17", "2020-02-02", 4),
        ("2020-02-02", "2020-02-03", 7),
        ("2020-01-05", "2020-01-06", 1),
    ):
        layers.show_frame(layer, frame(start, end))
        assert layer.renderer().redBand() == first_band
    assert drawn(layer, frame("2020-02-17", "2020-02-18")).any()
    assert not drawn(layer, frame("2020-02-18", "2020-02-19")).any()


def legend_suffix(layer):
    return layer.renderer().shader().rasterShaderFunction().legendSettings().suffix()


def test_maps_of_the_analyse_group(tmp_path):
    timeline = every(16, 92)
    values = 0.2 + green(timeline, np.tile(100 + 4.0 * np.arange(8), (8, 1)), 270)
    values += 0.02 * (timeline.days - timeline.days[0])[:, None, None] / 365
    source = write_raster(tmp_path / "ndvi.tif", np.float32(values), timeline.labels)
    run_and_load("seasons", INPUT=source, OUTPUT=TEMPORARY)
    run_and_load("trend", INPUT=source, OUTPUT=TEMPORARY, UNCERTAINTY=TEMPORARY)
    for statistic, name in ((0, "mean"), (5, "spread"), (6, "anomaly")):
        found = run_and_load("summarise", INPUT=source, STATISTIC=statistic, OUTPUT=tmp_path / f"{name}.tif")

    seasons, trend = found["ndvi seasons"], found["ndvi trend"]
    assert seasons.bandName(seasons.renderer().usesBands()[0]).endswith("2023 1 start")
    assert (limits_of(seasons), legend_suffix(seasons)) == (pytest.approx((100, 128), abs=4), "")
    header = layers.header_of(seasons)
    texts = [legend.value_text(header, header.labels.index(f"2021 1 {name}"), -130) for name in ("start", "length")]
    assert texts == ["23 Aug 2020", "-130 days"]
    assert (ramp_of(trend), legend_suffix(trend)) == (colour_ramps.GREENING, " / year")
    assert limits_of(trend) == pytest.approx((-0.02, 0.02), abs=0.002)
    assert not is_ticked(found["ndvi trend uncertainty"])
    ramps = [ramp_of(found[name]) for name in ("mean", "spread", "anomaly")]
    assert ramps == [colour_ramps.VEGETATION, colour_ramps.ERROR, colour_ramps.GREENING]
    assert sum(limits_of(found["anomaly"])) == 0


@pytest.mark.parametrize("ending", ["tif", "nc", "dat"])
def test_a_run_onto_a_loaded_output_keeps_the_users_colours_and_fits_them_anew(series, tmp_path, run, ending):
    (layer,) = run_and_load("stack", INPUT=series, OUTPUT=tmp_path / f"out.{ending}").values()
    function = layer.renderer().shader().rasterShaderFunction()
    items = function.colorRampItemList()
    items[0].color = QColor("black")
    function.setColorRampItemList(items)
    low = limits_of(layer)[0]
    run("stack", INPUT=series, OFFSET=100, OUTPUT=tmp_path / f"out.{ending}")
    assert (ramp_of(layer)[0], limits_of(layer)[0]) == ("#000000", low + 100)
    assert len(np.unique(drawn(layer).reshape(-1, 4), axis=0)) > 30
    assert layer.temporalProperties().isActive()


def test_a_run_onto_a_loaded_table_shows_its_new_rows(series, tmp_path, run):
    (table,) = run_and_load("score", INPUT=series, REFERENCE=series, TABLE=tmp_path / "scores.gpkg").values()
    values, labels = read_raster(series)
    short = write_raster(tmp_path / "short.tif", values[:5], labels)
    run("score", INPUT=short, REFERENCE=short, TABLE=tmp_path / "scores.gpkg")
    assert (table.name(), table.featureCount()) == ("scores", 5)
