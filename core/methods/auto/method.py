"""Auto: a race between the methods on held-out gaps, and a blend of those that earn their time (stacking)."""

from __future__ import annotations

import numpy as np

from ...evaluation.hiding import gap_difficulty
from ...evaluation.holdout import Holdout, Trial, difficulty_of
from ...model import work
from ...model.findings import Finding, Heading
from ...model.method import Method, Prediction
from ...model.series import Cube, Sample
from ...numerics.fallback import Spread, predict_all
from ...numerics.gaps import Difficulty
from ..catalogue import METHODS
from . import boosting
from .blend import CORNERS, EMPTY, Blend, ErrorModel, Prior, closeness, steady_weights
from .race import COSTS, Effort, Race, candidate, label, physical_errors
from .summary import Summary
from .unseen import unseen_pixel_variance

# By effort: the folds of a full-size sample. A second one changed errors by under 1% on real series.
_FOLDS = (1, 1, 6)
# A sample with fewer values than this has few gaps in a fold, and gets three times the folds.
_SMALL_SAMPLE = 170_000
# By effort: the share of the error that a member as slow as the kriging must take away. Past the first number of
# cells, where users wait, it rises in proportion to the series, up to the second.
_LEAST_GAIN, _PATIENT_CELLS, _MOST_CELLS = (0.02, 0.008, 0.0005), 3e7, 1.5e8
# Where nearly all held-out gaps are whole dates, a kind with more than the first share of the real gaps counts as the
# second in choosing members.
_OCCURS, _LEAST_USAGE = 0.005, 0.15
_CHUNK = 200_000


class Auto(Method):
    """Hides gaps like the series' own, tries the methods that suit it, drops the losers and blends the rest.

    After `fit`, `members` holds the chosen methods by name, and `summary` the errors on the held-out cells.
    """

    name, title = "auto", "Auto"
    halo = 24
    bytes_per_cell = 110
    microseconds = (6.0, 4.0)
    calibrate = False

    def __init__(self, *, effort: Effort = Effort.NORMAL) -> None:
        self.effort = Effort(effort)
        self.members: dict[str, Method] = {}
        self.summary: Summary | None = None
        self._refinement: boosting.Refinement | None = None

    def fit(self, sample: Sample) -> None:
        self._spread = Spread.of(sample)
        known = sum(np.count_nonzero(np.isfinite(patch.values)) for patch in sample.patches)
        small = known < _SMALL_SAMPLE and len(sample.overview.timeline) > 1
        holdout = Holdout(sample, _FOLDS[self.effort] * (3 if small else 1))
        if not holdout:
            work.warn("The series has too few values to try methods on, so TpsWc was used.")
            self.members = {"tpswc": candidate("tpswc")}
            self.members["tpswc"].fit(sample)
            return
        race = Race(holdout, self.effort)
        with work.stage(0, 0.9):
            race.run()
        self._learn(holdout, race)
        self.longest_wait = holdout.longest_wait
        # A trial's fit lacks only the hidden cells. Another gains next to nothing, unless the series is tiny.
        for name in self.members if self.effort == Effort.THOROUGH or known < _SMALL_SAMPLE // 10 else ():
            self.members[name] = candidate(name)
            with work.quietly():
                self.members[name].fit(sample)
        self.halo = max(member.halo for member in self.members.values())

    def predict(self, cube: Cube, wanted: np.ndarray) -> Prediction:
        if self.summary is None:
            return self.members["tpswc"].predict(cube, wanted)
        count = np.count_nonzero(wanted)
        means, sds = (np.empty((count, len(self.members)), np.float32) for _ in range(2))
        for index, member in enumerate(self.members.values()):
            prediction = predict_all(member, cube, wanted, self._spread)
            means[:, index], sds[:, index] = prediction.mean[wanted], prediction.sd[wanted]
            del prediction
        difficulty = difficulty_of(cube, wanted)
        scales = np.broadcast_to(self._scales[:, None, None], wanted.shape)[wanted]

        def combine(part: slice) -> np.ndarray:
            corners, scale = closeness(Difficulty(*(column[part] for column in difficulty))), scales[part]
            blended = self._blend.apply(means[part], corners)
            terms = ErrorModel.terms((means[part] - blended[:, None]) / scale[:, None], sds[part] / scale[:, None])
            sd = self._errors.apply(terms, corners)
            if self._refinement:
                sd *= self._refinement.apply(boosting.features(sd, terms, blended / scale))
            return np.stack([blended, scale * sd])

        parts = work.parallel_map(combine, [slice(start, start + _CHUNK) for start in range(0, max(count, 1), _CHUNK)])
        mean, sd = np.full(wanted.shape, np.nan, np.float32), np.full(wanted.shape, np.nan, np.float32)
        mean[wanted], sd[wanted] = np.hstack(parts)
        unseen = unseen_pixel_variance(cube, wanted)
        return Prediction(mean, sd if unseen is None else np.sqrt(sd**2 + unseen))

    def describe(self) -> list[Finding]:
        found = self.summary.findings() if self.summary else []
        for name, member in self.members.items():
            if fitted := member.describe():
                found += [Heading(f"{label(name)}, as fitted"), *fitted]
        return found

    def verdict(self) -> str:
        return self.summary.verdict if self.summary else ""

    def _learn(self, holdout: Holdout, race: Race) -> None:
        cells, trials = holdout.cells, race.trials
        errors = np.stack([trial.mean - cells.truth for trial in trials.values()], axis=1).astype(float)
        self._scales = _channel_scales(errors, cells.channel, len(self._spread.mean))
        scale, corners = self._scales[cells.channel], closeness(cells.difficulty)
        errors /= scale[:, None]
        kept = self._choose_members(holdout, race, errors, corners)
        self.members = {name: trials[name].fitted for name, keep in zip(trials, kept) if keep}
        # Only differences between the methods enter below, so their errors stand in for their means.
        missed = self._blend.apply(errors[:, kept], corners)
        sds = np.stack([trials[name].sd for name in self.members], axis=1) / scale[:, None]
        terms, blended = ErrorModel.terms(errors[:, kept], sds), cells.truth + scale * missed
        self._errors = ErrorModel.fit(terms, missed, cells.weight, corners, cells.group)
        learns = boosting.available() and self.effort != Effort.QUICK
        if learns:
            sd = self._errors.apply(terms, corners)
            table = boosting.features(sd, terms, blended / scale)
            self._refinement = boosting.learn(table, missed, sd, cells.weight, cells.group, holdout.sample.seed)
        elif not boosting.available():
            work.note("scikit-learn is not installed, so the uncertainty is learnt by least squares alone.")
        self.summary = Summary.of(
            holdout,
            trials,
            dict(zip(self.members, self._blend.shares.T)),
            np.average(corners, axis=0, weights=cells.weight),
            blended,
            (self._refinement.gain if self._refinement else 0.0) if learns else None,
            _ground_gain(holdout, {name: trials[name] for name in self.members}),
        )
        work.note(self.verdict().replace(" {units}", ""))

    def _choose_members(self, holdout: Holdout, race: Race, errors: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Fit the blend, dropping one by one the method that gains least for its time; give the mask of those left."""
        cells, overview = holdout.cells, holdout.sample.overview
        weights = steady_weights(errors, cells.weight, cells.group)
        prior = Prior.of(race.favourites, cells.group, weights, corners)
        size = min(max(overview.values.size * overview.stride**2, _PATIENT_CELLS), _MOST_CELLS) / _PATIENT_CELLS
        prices = _LEAST_GAIN[self.effort] * size * np.array([COSTS.get(name, 1) for name in race.trials])
        forms = Blend.forms(errors, weights, corners)
        usage = np.average(corners, axis=0, weights=cells.weight)
        partial = np.array([not corner.startswith(EMPTY) for corner in CORNERS])
        if usage[partial].sum() < _LEAST_USAGE:
            # The few partly clouded dates still need a member that looks at the same date.
            real = closeness(gap_difficulty(holdout.sample))
            usage = np.maximum(usage, _LEAST_USAGE * (real.sum(axis=0) > _OCCURS * len(real)))
        kept = np.ones(len(prices), bool)
        while kept.sum() > 1:
            loss = Blend.fit(forms, kept, prior).loss @ usage
            others = [kept & (np.arange(len(kept)) != index) for index in np.flatnonzero(kept)]
            gains = np.sqrt([Blend.fit(forms, rest, prior).loss @ usage / loss for rest in others]) - 1
            if (gains >= prices[kept]).all():
                break
            kept = others[int(np.argmin(gains / prices[kept]))]
        self._blend = Blend.fit(forms, kept, prior)
        return kept


def _channel_scales(errors: np.ndarray, channel: np.ndarray, channels: int) -> np.ndarray:
    """Channels may differ in units, so errors count in each channel's own best RMSE."""
    squares = np.stack([np.bincount(channel, column**2, channels) for column in errors.T]).min(axis=0)
    typical = np.sqrt(squares / np.maximum(np.bincount(channel, minlength=channels), 1))
    return np.where(typical > 0, typical, 1).astype(np.float32)


def _ground_gain(holdout: Holdout, members: dict[str, Trial]) -> float | None:
    """The share by which ground data lower the error of the best member that uses them; None if there are none."""
    if not holdout.sample.overview.covariates:
        return None
    users = {name: physical_errors(holdout, trial.mean)[0] for name, trial in members.items() if name in METHODS}
    best = min((name for name in users if METHODS[name].ground), key=users.__getitem__, default=None)
    if best is None:
        return 0.0
    without = physical_errors(holdout, holdout.trial(candidate(best), covariates=False).mean)[0]
    return 1 - users[best] / without if without else 0.0
