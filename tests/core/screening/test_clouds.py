"""Clouds are found, and real change is kept, in made-up farmland seen every few days."""

import numpy as np
import pytest

import rastermend
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.description import Quantity
from rastermend.core.model.series import ArraySeries
from rastermend.core.model.settings import Settings, Side, Strictness
from rastermend.core.pipeline.screening import Screening
from rastermend.core.screening.features import SignalStack
from rastermend.core.screening.network import cloud_probability
from rastermend.core.screening.optical import of_index
from rastermend.core.screening.screen import Verdict
from rastermend.core.synthetic.world import World, composite_dates
from scenes import (
    COUNT,
    DAYS,
    NAMES,
    PATCH,
    SIDE,
    SNOW,
    SOIL,
    WATER,
    distrusted,
    farmland,
    fitted,
    opacity,
    reflectance,
    seen_through,
    under,
)
from support import clouded, landscape, rmse, smooth_noise


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("overcast", "broken"), [(0.0, 0.15), (0.4, 0.3), (0.7, 0.15)])
def test_clouds_are_found_up_to_three_quarters_of_all_values(seed, overcast, broken):
    alpha = opacity(seed, overcast, broken)
    found = distrusted(under(farmland(seed), alpha))
    assert found[alpha > 0.4].mean() > 0.95
    assert found[~alpha.any(axis=(1, 2))].mean() < (0.005 if overcast < 0.5 else 0.06)


def test_a_run_of_overcast_dates_is_found():
    alpha = opacity(1, 0.1, 0.2)
    alpha[20:24] = 1
    assert distrusted(under(farmland(), alpha))[20:24].mean() > 0.99


def changed(kind):
    """The series, and the dates on which PATCH shows the change."""
    ndvi, since = farmland(), (DAYS - DAYS[30])[:, None, None]
    part, rng = ndvi[(..., *PATCH)], np.random.default_rng(5)
    if kind == "harvest":
        part[30:] = 0.2 + 0.3 * (part[30:] - 0.6)
    elif kind == "mowing":
        part[30:] -= 0.35 * np.exp(-since[30:] / 14)
    elif kind == "fire":
        part[30:] *= 1 - 0.8 * np.exp(-since[30:] / 150)
    elif kind == "flood":
        part[30:34] = rng.normal(-0.2, 0.02, part[30:34].shape)
    elif kind == "snow":
        # Hedges and trees show through it.
        ndvi[30:38] = rng.normal(0, 0.012, ndvi[30:38].shape) + 0.1 * np.maximum(smooth_noise(rng, (SIDE, SIDE), 1), 0)
    elif kind == "green-up":
        part[:] += 0.25 * np.tanh(since / 6) - 0.1
    elif kind == "two crops":
        ndvi -= 0.35 * np.exp(-((since / 22) ** 2))
    return ndvi, slice(28, 38)


@pytest.mark.parametrize("kind", ["harvest", "mowing", "fire", "flood", "snow", "green-up", "two crops"])
@pytest.mark.parametrize("cloudy", [False, True])
def test_real_change_survives(kind, cloudy):
    ndvi, dates = changed(kind)
    alpha = cloudy * opacity(2, 0.25, 0.2)
    alpha[dates] = 0
    assert distrusted(under(ndvi, alpha))[(dates, *PATCH)].mean(axis=(1, 2)).max() < 0.2


@pytest.mark.parametrize(("unit", "names"), [(1, NAMES), (10_000, NAMES), (1, ()), (10_000, ())])
def test_haze_and_shadows_are_found_in_spectral_bands(unit, names):
    alpha = opacity(3, 0.1, 0.3)
    shadow = np.roll(alpha, (7, 7), (1, 2))
    alpha[[10, 40]], shadow[[10, 40]] = 0.12, 0
    found = distrusted(unit * seen_through(reflectance(farmland()), alpha, shadow), names=names)
    assert found[[10, 40]].mean() > 0.97 and found[alpha > 0.14].mean() > 0.97
    assert found[(shadow > 0.8) & (alpha == 0)].mean() > 0.9
    assert found[~alpha.any(axis=(1, 2))].mean() < 0.005


@pytest.mark.parametrize(
    "names", ["nir swir1 swir2", "swir2", "nir", "red nir", "green red nir", "blue green red", "red"]
)
def test_any_set_of_bands_will_do(names):
    alpha, names = opacity(5, 0.3, 0.3), names.split()
    seen = seen_through(reflectance(farmland()), alpha)[:, [NAMES.index(name) for name in names]]
    found = distrusted(seen, quantity=Quantity.REFLECTANCE, names=names)
    assert found[alpha > 0.6].mean() > 0.95
    assert found[~alpha.any(axis=(1, 2))].mean() < 0.01


def test_a_band_that_some_scenes_lack_hides_no_cloud():
    alpha = opacity(5, 0.2, 0.3)
    seen = seen_through(reflectance(farmland()), alpha)
    seen[::3, 0] = seen[1::7, 4] = np.nan
    found = distrusted(seen, names=NAMES, all_channels=True)[:, 2]
    assert found[::3][alpha[::3] > 0.5].mean() > 0.95
    assert found[~alpha.any(axis=(1, 2))].mean() < 0.01


def test_two_files_of_one_overpass_do_not_vouch_for_each_other():
    values = np.float32(under(farmland(), 0.5 * opacity(5, 0.2, 0.3)))
    twice = np.sort(np.append(np.arange(COUNT), np.arange(0, COUNT, 4)))
    days = DAYS[twice] + (np.diff(twice, prepend=-1) == 0) * 20 / 86400
    assert np.mean(distrusted(values[twice], Timeline(days)) != distrusted(values)[twice]) < 0.001


@pytest.mark.parametrize("kind", ["bands", "NDVI"])
def test_one_pixel_is_screened_too(kind):
    alpha, ndvi = opacity(6, 0.3, 0.2), farmland()
    seen = seen_through(reflectance(ndvi), alpha) if kind == "bands" else under(ndvi, alpha)[:, None]
    names = NAMES if kind == "bands" else [kind]
    found = np.hstack([distrusted(seen[..., at : at + 1, at : at + 1], names=names)[:, 0] for at in range(0, SIDE, 6)])
    alpha = alpha[:, range(0, SIDE, 6), range(0, SIDE, 6)]
    assert found[alpha > 0.6].mean() > 0.93 and found[alpha == 0].mean() < 0.03


@pytest.mark.parametrize(
    ("name", "first", "second"), [("NDVI", 3, 2), ("NDWI", 1, 3), ("NDMI", 3, 4), ("NBR", 3, 5), ("NDSI", 1, 4)]
)
def test_an_index_without_bands_is_screened_by_what_it_is(name, first, second):
    alpha = opacity(7, 0.25, 0.3)
    seen, true = (
        (bands[:, first] - bands[:, second]) / (bands[:, first] + bands[:, second])
        for bands in (seen_through(reflectance(farmland()), cover) for cover in (alpha, 0 * alpha))
    )
    found = distrusted(seen, names=[name])
    assert found[np.abs(seen - true) > 0.15].mean() > 0.9
    assert found[~alpha.any(axis=(1, 2))].mean() < 0.01


def test_small_meadows_that_are_mown_in_turn_are_kept():
    rng, meadows = np.random.default_rng(0), np.arange(24)[:, None] // 6 * 4 + np.arange(24) // 6
    since = np.arange(30)[:, None, None] - rng.integers(4, 24, 16)[meadows]
    ndvi = 0.8 - 0.4 * (since >= 0) * np.exp(-np.abs(since) / 2.5) + rng.normal(0, 0.015, since.shape)
    assert distrusted(np.float32(ndvi), Timeline(18400 + 5.0 * np.arange(30)))[since == 0].mean() < 0.05


def test_haze_over_a_whole_date_is_found_in_an_index():
    ndvi, alpha = farmland(), np.zeros((COUNT, SIDE, SIDE))
    alpha[[20, 33]] = 0.27 + 0.03 * smooth_noise(np.random.default_rng(1), (2, SIDE, SIDE), 8)
    found = distrusted(under(ndvi, alpha))
    assert found[[20, 33]].mean() > 0.9 and found[alpha == 0].mean() < 0.002


def test_small_thin_cumulus_are_found_in_an_index():
    ndvi, alpha = farmland(), np.zeros((COUNT, SIDE, SIDE))
    alpha[5::9] = np.clip(smooth_noise(np.random.default_rng(1), alpha[5::9].shape, 1.8) - 0.9, 0, 1) / 2
    found = distrusted(under(ndvi, alpha))
    assert found[alpha > 0.3].mean() > 0.75 and found[alpha == 0].mean() < 0.005


@pytest.mark.parametrize("kind", ["flood of two dates", "tide", "harvest", "two days of snow", "a winter of snow"])
def test_events_survive_in_spectral_bands(kind):
    rng, ground, event = np.random.default_rng(2), reflectance(farmland()), np.zeros((COUNT, SIDE, SIDE), bool)
    if kind == "tide":
        event[:] = np.arange(SIDE) + 3 * smooth_noise(rng, (SIDE, SIDE), 4) < rng.uniform(5, 35, (COUNT, 1, 1))
    elif "snow" in kind:
        event[slice(3, 5) if "two" in kind else slice(0, 14)] = True
    else:
        event[(slice(30, 32) if "flood" in kind else slice(30, None), *PATCH)] = True
    new = SOIL * 1.2 if kind == "harvest" else SNOW if "snow" in kind else WATER
    ground = np.where(event[:, None], new * (1 + 0.05 * smooth_noise(rng, (SIDE, SIDE), 1)), ground)
    alpha = opacity(2, 0.15, 0.2)
    alpha[[3, 4, 30, 31]] = 0
    found = distrusted(seen_through(ground, alpha), names=NAMES)
    assert found[event & ~alpha.any(axis=(1, 2), keepdims=True)].mean() < 0.15
    assert found[alpha > 0.7].mean() > 0.93


def test_strictness_trades_missed_cloud_for_clear_values():
    alpha = opacity(8, 0.1, 0.5) * 0.4
    cautious, normal, strict = (distrusted(under(farmland(), alpha), strictness=each) for each in Strictness)
    assert not (cautious & ~normal).any() and not (normal & ~strict).any()
    thin = (alpha > 0.05) & (alpha < 0.2)
    assert cautious[thin].mean() + 0.1 < normal[thin].mean() < strict[thin].mean() - 0.1
    assert cautious[alpha > 0.35].mean() > 0.6 and strict[~alpha.any(axis=(1, 2))].mean() < 0.02


def test_a_trusted_date_is_kept_and_vouches_for_its_like():
    alpha = np.zeros((COUNT, SIDE, SIDE))
    alpha[20] = alpha[21] = np.clip(0.7 + 0.2 * smooth_noise(np.random.default_rng(1), (SIDE, SIDE), 5), 0, 1)
    values = under(
        farmland(), np.maximum(alpha, opacity(1, 0.2, 0.2) * (np.abs(np.arange(COUNT) - 20) > 3)[:, None, None])
    )
    plain, told = (
        screen.judge(cube).probability for screen, cube in (fitted(values), fitted(values, trusted=(DAYS[20],)))
    )
    assert np.mean(plain[20:22] > 0.5) > 0.9
    assert not told[20].any() and told[21].mean() < plain[21].mean() - 0.05


@pytest.mark.parametrize(("side", "clouds", "shadows"), [(Side.HIGH, 1, 0), (Side.LOW, 0, 1)])
def test_a_side_chooses_clouds_or_shadows(side, clouds, shadows):
    alpha = opacity(3, 0, 0.3)
    shadow = np.roll(alpha, (9, 9), (1, 2))
    found = distrusted(seen_through(reflectance(farmland()), alpha, shadow), names=NAMES, side=side)
    shares = found[alpha > 0.8].mean(), found[(shadow > 0.8) & (alpha == 0)].mean()
    assert shares == pytest.approx((clouds, shadows), abs=0.1)


def test_marginal_quality_tips_the_scale_for_thin_cloud():
    rng, ndvi = np.random.default_rng(6), farmland()
    alpha = 0.2 * opacity(6, 0, 0.4)
    values, thin = under(ndvi, alpha), alpha > 0.1
    ranks = (alpha > 0.05) | (smooth_noise(rng, ndvi.shape, 5) > 1.5), np.zeros_like(thin)
    marginal, good = (distrusted(values, marginal=each) for each in ranks)
    assert marginal[thin].mean() > good[thin].mean() + 0.05
    assert marginal[alpha == 0].mean() < 0.005


def test_gaps_with_clean_edges_cast_no_doubt_and_hazy_edges_do():
    ndvi, alpha = farmland(), opacity(4, 0, 0.6)
    rim = (alpha > 0.35) & (alpha < 0.5)
    clean, hazy = (distrusted(np.where(alpha >= 0.5, np.nan, values)) for values in (ndvi, under(ndvi, alpha)))
    assert clean[rim].mean() < 0.005 and hazy[rim].mean() > 0.8


def test_tile_borders_change_next_to_nothing():
    series = ArraySeries(under(farmland(side=96), opacity(0, 0.2, 0.4, 96))[:, None].astype("f4"), Timeline(DAYS))
    found, tiles = np.zeros((2, *series.shape), bool), []
    for mask, memory in zip(found, (2048, 16)):
        screening = Screening(series, Settings(memory=memory, threads=1))
        tiles.append(len(screening.tiling.tiles))
        screening.run((blocks := []).append)
        for block in blocks:
            mask[(block.dates, slice(None), *block.window.slices())] = block.distrusted
    assert tiles[0] == 1 and tiles[1] >= 6
    assert found[0].mean() > 0.2 and (found[0] != found[1]).mean() < 1e-3


def test_in_mode_fill_doubtful_values_stay_and_inform_no_fill():
    ndvi, alpha = farmland(), opacity(4, 0, 0.5)
    values, gaps = np.where(alpha >= 0.6, np.nan, under(ndvi, alpha)), alpha >= 0.6
    screened, trusting = (rastermend.mend(values, DAYS, "tpswc", screen=screen) for screen in (True, False))
    assert np.array_equal(screened.values[~gaps], values[~gaps].astype(np.float32))
    assert not screened.flags[~gaps].any() and screened.distrusted > 1000 and not trusting.distrusted
    assert rmse(screened.values[gaps], ndvi[gaps]) < 0.4 * rmse(trusting.values[gaps], ndvi[gaps])
    assert rastermend.mend(values, DAYS, "linear", mode="replace").replaced == screened.distrusted


def test_a_fill_that_leans_on_doubtful_values_is_less_sure():
    probability, departure = np.zeros((2, 2, 1, 16, 16), np.float32)
    departure[:] = np.nan
    probability[:, 0, :2, :2], departure[:, 0, :2, :2] = np.array([0.4, 0.001])[:, None, None], -5
    added = Verdict(probability, departure).added_variance()
    assert added[:, 0, 10, 10] == pytest.approx([0.4 * 25, 0.001 * 25])


def test_the_screen_takes_any_shape_and_empty_dates():
    rng = np.random.default_rng(9)
    for _ in range(60):
        dates, channels, height, width = rng.choice([1, 2, 3, 5, 9], 4)
        values, timeline = landscape(1, 9, 9, 9, 9)
        values = clouded(values, rng.uniform(0.01, 0.9))[:dates, :channels, :height, :width] / rng.choice([1, 400])
        values[rng.random(dates) < 0.2] = np.nan
        values[0, 0, 0, 0] = values[0, 0, 0, 0] if np.isfinite(values).any() else 1
        screen, cube = fitted(values, timeline[:dates], rng.choice(list(Quantity)))
        probability = screen.judge(cube).probability
        assert ((probability >= 0) & (probability <= np.isfinite(values))).all()


@pytest.mark.parametrize("haze", [0, 2, 5])
def test_cold_edges_around_every_gap_are_found_and_clean_ones_kept(haze):
    world = World(80, 90, composite_dates(1), seed=3, outliers=0, haze=haze)
    values, truth, _ = (np.stack(part) for part in zip(*world.images()))
    found, chill = distrusted(values, world.timeline), truth - values
    assert found[chill == 0].mean() < (0.03 if haze else 0.002)
    if haze:
        assert found[chill > 5].mean() > 0.9


def test_leaving_out_empty_dates_does_not_change_the_networks_verdict():
    ndvi, kept = under(farmland(), opacity(0, 0.2, 0.4)).astype("f4"), np.arange(len(DAYS)) % 5 > 1
    ndvi[~kept] = np.nan
    whole = cloud_probability(SignalStack(of_index(ndvi, "NDVI"), DAYS), np.zeros(len(DAYS), bool))
    part = cloud_probability(
        SignalStack(of_index(ndvi[kept], "NDVI"), DAYS[kept], kept=kept), np.zeros(kept.sum(), bool)
    )
    assert part.max() > 0.9 and part == pytest.approx(whole[kept], abs=2e-3)
